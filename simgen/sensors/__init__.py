"""LiDAR models: presets, and fitting one to a log."""
