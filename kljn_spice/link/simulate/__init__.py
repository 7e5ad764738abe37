"""Turns a design and its noise into waveforms, with ngspice or with its AC response."""
