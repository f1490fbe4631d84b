"""Folders and buckets that a sync watches. Of each bill, the newest whole version counts."""
