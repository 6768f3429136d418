"""Models of times that are grouped into intervals."""
