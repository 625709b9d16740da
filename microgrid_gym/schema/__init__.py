"""The keys of a house file: their types, their ranges, and the errors for bad values."""
