"""A reader and a writer for each dataset format."""
