"""Interprets a run: its verdict, why it differs from theory, warnings, and the next step."""
