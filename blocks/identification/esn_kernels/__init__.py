"""The low-level code behind ESNIdentifier's model. docs/kernels.md describes the paths and their errors."""
