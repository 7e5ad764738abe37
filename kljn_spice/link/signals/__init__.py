"""The data that passes between layers: waveforms, responses and their statistics."""
