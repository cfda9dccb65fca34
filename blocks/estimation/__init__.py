"""Blocks that estimate the state of a plant whose equations are known."""
