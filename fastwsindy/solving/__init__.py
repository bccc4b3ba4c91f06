"""Solves identified equations by the method of lines, with the integrators of SciPy."""
