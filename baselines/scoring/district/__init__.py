"""Playing and scoring a district. Every amount is in euros a house."""
