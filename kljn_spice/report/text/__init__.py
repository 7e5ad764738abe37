"""Each command's result as plain text, in 80 columns and with no escape codes."""
