"""Every plot, drawing and report."""
