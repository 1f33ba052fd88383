"""Labelled LiDAR datasets from real driving logs."""
