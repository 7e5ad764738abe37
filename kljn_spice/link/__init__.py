"""The link itself. `run.py` takes one design from its parameters to its BER beside theory."""
