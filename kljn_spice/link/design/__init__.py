"""The parameters of a link, the presets, and the circuit that is built from them."""
