"""The page of a comparison of methods, or of a sweep."""
