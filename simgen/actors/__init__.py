"""Tracked objects, and which returns belong to them."""
