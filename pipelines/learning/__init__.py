"""What methods are built from: their interface, the training loop, layers, classifiers and saving."""
