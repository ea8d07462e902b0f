"""The kernels that estimate each model."""
