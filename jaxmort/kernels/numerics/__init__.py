"""Numerical tools that know nothing of mortality: iteration, linear algebra, random draws."""
