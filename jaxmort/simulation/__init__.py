"""Monte Carlo over the paths of a forecast."""
