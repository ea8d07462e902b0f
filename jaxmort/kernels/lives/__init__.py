"""From rates of death to life tables, annuities and pensions."""
