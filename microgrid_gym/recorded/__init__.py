"""The environments of a real home's recorded days."""
