"""Every kind of file, read by one path of three steps (`steps.py`). Nothing here imports JAX."""
