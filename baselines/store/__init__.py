"""Stored files: archives, their versions, and the cache."""
