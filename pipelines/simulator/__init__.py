"""A simulator of the providers, and the demo that runs on it."""
