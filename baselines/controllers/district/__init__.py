"""Controllers for a district, and the prices by which it falls apart into its devices."""
