"""The inside of a launch. `steps.py` has its steps in order."""
