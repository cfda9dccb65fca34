"""From a diagram's text to checked blocks and wires."""
