"""How near generated data comes to the exact truth of the synthetic scene."""
