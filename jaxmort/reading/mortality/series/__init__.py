"""From records of mortality to series: fill grids, and pair deaths with exposures."""
