"""Objects that can be inserted into a scene."""
