"""The problems that come with the package: the paper's three days, and the default district."""
