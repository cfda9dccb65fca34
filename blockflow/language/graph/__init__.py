"""From checked blocks and wires to a wired, scheduled graph."""
