"""The records that callers get, and their JSON."""
