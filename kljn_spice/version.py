"""The release number, which also keys stored results."""

__version__ = "4.4.0"
