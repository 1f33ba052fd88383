"""The recipe: its schema, and loading it with clear messages."""
