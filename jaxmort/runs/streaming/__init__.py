"""Take any number of series through a job in blocks, which wait on disk and not in memory."""
