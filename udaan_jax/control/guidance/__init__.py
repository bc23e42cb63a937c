"""Following a path by distance, and the laws for wings."""
