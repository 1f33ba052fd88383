"""What the surfel and mesh worlds share: downsampled returns, their attributes, and casting."""
