"""What combines solvers: comparison, the Poisson check and fitting."""
