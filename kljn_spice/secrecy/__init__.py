"""What an eavesdropper learns, what stays secret, and whether such a figure holds."""
