"""A plain folder of point clouds."""
