"""Linear programmes and the SDDP algorithm. Nothing here knows about houses."""
