"""Carry indexes into the future, and measure each of their paths."""
