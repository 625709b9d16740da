"""From whatever a user passes as an agent to an object with `act`: names, files, classes and functions."""
