"""How far to trust a model: backtests and the bootstrap."""
