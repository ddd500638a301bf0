"""The sktime forecasters: parameters in, labelled results out."""
