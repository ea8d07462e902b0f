"""Curves through observed rates: penalised fits, laws, and ungrouping."""
