"""Secrecy analysis: what Eve learns, the secret rate that remains, and whether it is valid."""
