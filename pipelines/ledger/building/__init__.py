"""Builds the stale days of the models, and checks the result."""
