"""What a method writes each step: a row per equation.

For n terms a row holds n coefficients, n standard errors, and then the three numbers below. A
method writes NaN for what it does not have.
"""

EXTRAS = 3
RESIDUAL = -3  # |Gw - b| / |b| in the latest window
THRESHOLD = -2  # the paper's lambda; for the adaptive method, the share of b of a faint term
WINDOWS = -1  # how many windows the coefficients rest on
