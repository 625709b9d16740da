"""Controllers for a back-test, which learn from a home's earlier readings."""
