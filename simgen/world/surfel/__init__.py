"""A world of small oriented patches, after LiDARsim."""
