"""Opening a dataset, and choosing its scenes, frames and hold-out."""
