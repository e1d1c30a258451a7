"""Windows as rows of a table, and the reducers and classifiers that methods apply to such rows."""
