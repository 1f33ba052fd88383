"""Classes for a street's points, from labels of its images."""
