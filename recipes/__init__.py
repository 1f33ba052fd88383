"""The recipes that ship with simgen."""
