"""What to read next, and how: coverage, windows and paging."""
