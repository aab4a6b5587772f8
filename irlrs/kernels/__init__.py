"""Numerical building blocks of the solvers: NumPy in, NumPy out."""
