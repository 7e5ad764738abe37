"""Turns a design into SPICE decks and their input tables."""

import warnings

# PySpice's docstrings hold backslashes, of which Python complains whenever it compiles them.
warnings.filterwarnings("ignore", ".*invalid escape sequence", module=".*PySpice")
