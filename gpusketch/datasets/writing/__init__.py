"""Build an output out of sight, and publish it once it is whole."""
