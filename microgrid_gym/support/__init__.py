"""Arrays, checks, atomic files and fingerprints. Nothing here knows of houses."""
