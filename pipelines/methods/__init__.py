"""The built-in methods. Stored models and users' YAML files name these classes by path, so none may move."""
