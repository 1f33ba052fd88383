"""Colour for worlds, and the images of it."""
