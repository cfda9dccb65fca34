"""From a YAML file to a checked graph of blocks."""
