"""Marks Eve's guesses against the truth, and works out the secret rate."""
