"""Our own controllers, a folder a family. Their names are in `agents/registry.py`."""
