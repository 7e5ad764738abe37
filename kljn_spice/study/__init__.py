"""Chunks, executors, stopping rules, intervals and the result store."""
