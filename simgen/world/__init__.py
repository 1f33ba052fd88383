"""Scene representations that rays are cast at, and their fitting."""
