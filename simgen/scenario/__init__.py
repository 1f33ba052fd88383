"""Where the ego and the objects go. Plain data, no rendering."""
