"""Life tables from any source of rates, and their closure at the oldest ages."""
