"""Which of the rays that hit something come back."""
