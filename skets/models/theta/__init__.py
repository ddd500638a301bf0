"""The Theta models, which run on the recursion of ETS once they are fitted."""
