"""From a log to fitted blocks and a ray-drop model, with their cache keys."""
