"""Functional models: Hyndman and Ullah (2007), and Hyndman, Booth and Yasmeen (2013)."""
