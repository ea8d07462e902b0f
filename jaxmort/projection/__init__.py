"""Rates that meet given life expectancies, and model life tables."""
