"""The sampling Eve: her attacks on the probes at the cable's ends, and her training."""
