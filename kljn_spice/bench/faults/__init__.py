"""How a bench and its instruments differ from the design, as far as a capture shows it."""
