"""Which accounts exist, may be read, or hold the same history."""
