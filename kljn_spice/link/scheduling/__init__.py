"""Where and when work runs: executors, the order of chunks, stopping, and the store."""
