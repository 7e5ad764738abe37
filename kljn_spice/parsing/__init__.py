"""Reads values, text files and SPICE libraries. Knows nothing of KLJN."""
