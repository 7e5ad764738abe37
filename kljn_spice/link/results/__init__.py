"""The result objects that the public functions return, and their JSON form."""
