"""The release number, which also keys stored results."""

__version__ = "3.7.0"
