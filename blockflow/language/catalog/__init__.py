"""What the blocks declare about themselves, as a reference for people and a schema for editors."""
