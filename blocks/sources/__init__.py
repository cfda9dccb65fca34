"""Blocks that make signals."""
