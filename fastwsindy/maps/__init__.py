"""Coefficients that are unknown functions of position: a second use of the steps.

A second pass takes the same snapshots under a plan of its own (`sketching`), and accumulates a
sketch. When the data end, `answer` fits the maps to that, beside the usual equations.
"""
