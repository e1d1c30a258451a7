"""The JSON files of a study as typed models. A field's name gives its stored key, so none may change."""
