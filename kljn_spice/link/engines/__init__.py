"""Turn a design and a random stream into waveforms."""
