"""The public functions: one module for each thing that users ask for."""
