"""To and from other tools: pandas, NumPy and MATLAB files, python-control, and FMUs."""
