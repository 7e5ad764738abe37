"""Runs chunks on executors: dispatch, stopping, the store and failed runs."""
