"""Warnings about a house file's values, and about what a back-test had to assume."""
