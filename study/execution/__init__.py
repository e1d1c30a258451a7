"""Running trials and refits on Ray's workers."""
