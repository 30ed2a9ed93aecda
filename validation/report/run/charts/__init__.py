"""The figures of a verified plan or schedule."""
