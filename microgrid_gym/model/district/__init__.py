"""Several houses behind one connection: the problem, and what each house observes."""
