"""A lake of Delta tables."""
