"""From Gram matrices of [G b] to coefficients. Nothing here knows of grids or files."""
