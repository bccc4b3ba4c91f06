"""Finds coefficients that are functions of position; docs/maps.md has the method."""
