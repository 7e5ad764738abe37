"""Reads the files that instruments and simulators save. Knows nothing of KLJN."""
