"""Reading and running FMUs, through FMPy."""
