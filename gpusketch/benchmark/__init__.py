"""Internal: ``gpusketch bench``, which times the sketches beside their peers."""
