"""The release, which the build and stored forecasters read too."""

__version__ = "0.4.0"
