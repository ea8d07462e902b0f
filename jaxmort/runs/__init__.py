"""Whole jobs, from files to files. Each command makes one call to `api`."""
