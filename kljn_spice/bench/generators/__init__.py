"""Each party's generator, worked out from a capture, and tests of what secrecy assumes of it."""
