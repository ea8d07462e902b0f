"""Carry a fit into the future."""
