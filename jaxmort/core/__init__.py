"""What all models share: their shape, their dynamics, the steps of a fit, and its result."""
