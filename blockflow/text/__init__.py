"""Reading and writing text: encodings, YAML, and line numbers."""
