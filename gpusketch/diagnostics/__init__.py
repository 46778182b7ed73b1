"""Internal: checks that a back end computes the right thing, and what it runs on."""
