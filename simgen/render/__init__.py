"""A scene, a sensor and a plan in; frames out."""
