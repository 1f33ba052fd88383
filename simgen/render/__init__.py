"""Rays in; ideal hits and their ground truth out."""
