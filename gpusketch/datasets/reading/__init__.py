"""Resolve a source, open it as a dataset, and read its rows a block at a time."""
