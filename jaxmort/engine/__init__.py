"""How kernels run: precision, compilation, padding, threads, devices, clusters and seeds."""
