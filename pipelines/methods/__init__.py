"""One file or folder a paper, their baselines, and the training loop that they share."""
