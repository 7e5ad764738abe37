"""Designs, simulates and scores one KLJN link: Alice, Bob and the cable between them.

`run.py` is the entry point. It simulates a design, and compares its BER with theory.
"""
