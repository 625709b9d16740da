"""Playing agents, and what comes of it: costs, gaps, back-tests and their files."""
