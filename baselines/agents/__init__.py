"""From whatever a user passes as an agent to an object with `act`: names, files, classes and functions.

`building.py` is the way in, and `registry.py` lists our own controllers by name.
"""
