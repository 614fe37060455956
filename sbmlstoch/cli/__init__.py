"""The sbmlstoch command: a thin layer that imports the solvers only when a command runs."""
