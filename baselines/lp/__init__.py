"""Linear programmes: their form, their solvers, and the house written as one."""
