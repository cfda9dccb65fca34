"""Everyday operations on signals."""
