"""One module for each step from a file to blocks of numbers."""
