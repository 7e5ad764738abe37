"""Detectors and state machines. Pure array code that knows nothing of SPICE."""
