"""Units, text files, parameters, records and users' code. Nothing here knows of SPICE or KLJN."""
