"""Tracked objects, and the assets that can be inserted."""
