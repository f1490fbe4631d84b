"""Running accounts into the warehouse, and checking the outcome."""
