"""Internal: norms, planning and measured distortion."""
