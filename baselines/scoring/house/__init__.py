"""Playing and scoring one house on generated or replayed days."""
