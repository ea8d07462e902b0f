"""From members, interest and mortality to a value, its risks, and its experience."""
