"""The result file: one writer, one reader and one format check."""
