"""Sensor effects: from ideal hits to the returns that a LiDAR reports."""
