"""The command line: parses options and calls the library. It contains no physics."""
