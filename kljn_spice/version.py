"""The release number, which also keys stored results."""

__version__ = "1.3.0"
