"""What the columns of deaths, exposures, rates and life tables mean."""
