"""Li and Lee (2005): log m = a_i(x) + B(x) K(t) + b_i(x) k_i(t), with K shared and k_i an AR(1)."""
