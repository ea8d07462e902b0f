"""Assumptions that move any model's central path: a long-term rate, and a fading excess."""
