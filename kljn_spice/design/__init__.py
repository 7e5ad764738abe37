"""Validated parameters, units, part presets and the files that users write."""
