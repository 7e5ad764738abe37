"""What an eavesdropper can learn from the probes at the cable's ends."""
