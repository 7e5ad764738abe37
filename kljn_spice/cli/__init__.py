"""Flags in, calls out. No physics."""
