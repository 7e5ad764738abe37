"""What a run means: its verdict, why it missed theory, warnings, and the next step."""
