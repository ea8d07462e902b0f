"""The distribution of a measure by integration over the Gaussian shocks, in place of paths."""
