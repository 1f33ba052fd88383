"""A world of triangles between the returns, after LiDAR View Synthesis."""
