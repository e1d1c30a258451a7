"""A model: fitting it, saving and loading it, and applying it to recordings."""
