"""The parameters of a link, their presets, and the parts that they stand for."""
