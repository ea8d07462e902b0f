"""Booth, Maindonald and Smith (2002): Lee-Carter on the period over which k is most linear."""
