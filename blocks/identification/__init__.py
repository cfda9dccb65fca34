"""Blocks that learn a model of a plant while it runs."""
