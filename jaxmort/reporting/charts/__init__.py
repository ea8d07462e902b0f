"""What to draw for each result, apart from how it is drawn."""
