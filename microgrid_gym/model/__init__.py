"""The problem: its devices, its law of chance and its step. No Gymnasium and no files."""
