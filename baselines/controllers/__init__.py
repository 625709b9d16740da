"""The controllers, the catalogue of their names, and the adapter for a user's agent."""
