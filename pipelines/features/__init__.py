"""Signal to frames: each kind of feature is a subclass of `View`."""
