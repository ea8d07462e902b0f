"""The recommended model: each series' own level, with a trend that it borrows from a pool."""
