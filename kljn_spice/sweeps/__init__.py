"""Where and when runs happen: grids of designs, executors, the store, and crossings."""
