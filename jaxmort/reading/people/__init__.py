"""Files with a row for each person: a fund's members, and the records of its experience."""
