"""Running trials on Ray's workers."""
