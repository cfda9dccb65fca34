"""Runs and comparisons, in a process of their own."""
