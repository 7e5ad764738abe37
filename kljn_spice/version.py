"""The release number, which also keys stored results."""

__version__ = "5.0.0"
