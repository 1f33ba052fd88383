"""What the surfel and mesh worlds share: thinned returns, their looks, and casting."""
