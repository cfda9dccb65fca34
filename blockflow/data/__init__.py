"""Reading and writing files: measured tables, recorded signals and output folders."""
