"""What is kept on disk: the cache, the output folder and the manifest."""
