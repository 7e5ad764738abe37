"""Turns a design into SPICE decks and their input tables."""
