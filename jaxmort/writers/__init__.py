"""Write tables as files."""
