"""Loads bills that come as files: once, whole, and in a way that can be undone."""
