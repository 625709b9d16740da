"""Real days, one after the other: their time line, what may be known along it, and their environments."""
