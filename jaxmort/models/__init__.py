"""One file for each method: check the data, run the kernels, label the result."""
