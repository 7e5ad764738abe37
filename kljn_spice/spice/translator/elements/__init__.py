"""One module for each family of elements."""
