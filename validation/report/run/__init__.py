"""The page of a verified plan or schedule."""
