"""Several houses behind one connection: the problem, its step, its days and its observation."""
