"""Search spaces: their YAML format, overrides and checks."""
