"""Linearising any diagram, by finite differences of its own ticks."""
