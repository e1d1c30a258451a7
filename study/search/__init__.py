"""Choosing trials: the sampler, the pruner and Optuna's journal. Nothing here needs Ray, so it can be replayed."""
