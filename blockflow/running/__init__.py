"""Driving a simulation: to its end, by the clock, or a step at a time."""
