"""A user's torch module or scikit-learn estimator as a method. Its constructor's arguments become parameters."""
