"""One drive in memory: what readers make and writers take."""
