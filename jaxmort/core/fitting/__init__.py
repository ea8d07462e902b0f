"""The steps of a fit, and the tools that several models use in them."""
