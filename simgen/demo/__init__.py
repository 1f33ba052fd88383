"""A synthetic street with exact ground truth."""
