"""Finds ngspice, runs it and reads its raw files. Knows nothing of KLJN."""
