"""Driving in closed loop."""
