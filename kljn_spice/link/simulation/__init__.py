"""One chunk of periods, or one closed loop, from its seed to its tally."""
