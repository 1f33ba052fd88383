"""Camera simulation: fitting a scene's appearance, and rendering images of it."""
