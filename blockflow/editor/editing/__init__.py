"""From a gesture on the canvas to the least change of the diagram's text."""
