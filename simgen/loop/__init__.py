"""The closed loop: a world that answers one pose at a time."""
