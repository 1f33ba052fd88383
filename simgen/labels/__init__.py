"""Pseudo-labels for a scene's points, from 2D labels of its images."""
