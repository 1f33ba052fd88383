"""Planning a clip in a fitted scene, and rendering it as a `Log`."""
