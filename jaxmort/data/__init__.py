"""Series of deaths and exposures, their axes and their labels. Nothing here imports JAX."""
