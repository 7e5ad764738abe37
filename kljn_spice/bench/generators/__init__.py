"""Recovers the parties' noise generators from a capture, and tests the secrecy assumptions."""
