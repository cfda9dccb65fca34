"""Running a graph tick by tick, in plain Python or as one compiled loop."""
