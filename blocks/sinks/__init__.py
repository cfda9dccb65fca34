"""Blocks that record or score signals."""
