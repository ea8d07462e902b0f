"""Mortality data: grids, labels and readers. Nothing here imports JAX."""
