"""The recommended model: each series' own course, with a trend that it borrows from a pool."""
