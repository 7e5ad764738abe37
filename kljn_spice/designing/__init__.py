"""From a design to a better one: its parasitics ranked, and the best link for its cable."""
