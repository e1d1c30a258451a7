"""The science: recordings, features, stores, methods and their evaluation."""
