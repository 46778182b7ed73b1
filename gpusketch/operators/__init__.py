"""Internal: the sketches. Their public names are in the top-level package."""
