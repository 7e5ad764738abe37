"""Running ngspice, and translating users' models for it. Nothing here knows of KLJN."""
