"""Ray drop: which of the rays that hit something give no return."""
