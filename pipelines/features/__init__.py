"""Signal to frames: one pure function a view."""
