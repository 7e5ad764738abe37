"""Diagnoses from a capture how the hardware and the instruments differ from the design."""
