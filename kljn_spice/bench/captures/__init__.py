"""Processes captures (recorded waveforms): cuts them into clock periods and measures them."""
