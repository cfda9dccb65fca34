"""Reading and writing YAML, with the line on which each value stands."""
