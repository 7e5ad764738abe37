"""Waveforms that were recorded elsewhere: from an instrument's file to clock periods."""
