"""Ray Tune, Optuna, racing and resuming."""
