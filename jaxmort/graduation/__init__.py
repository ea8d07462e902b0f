"""Curves through observed rates: smoothing, ungrouping, laws of mortality, and TOPALS."""
