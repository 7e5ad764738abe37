"""The release number, which also keys stored results."""

__version__ = "2.2.0"
