"""Studies of a fund's own deaths, against those that a table expects."""
