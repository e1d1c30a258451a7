"""One YAML file a method: reference values, ranges and sensitivity grids."""
