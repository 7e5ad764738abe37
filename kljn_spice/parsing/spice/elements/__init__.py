"""One module for each family of elements, and the table that leads to them."""
