"""Things to control."""
