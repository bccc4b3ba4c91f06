"""The weak form: from snapshots to the rows of [G b] and their Gram matrix.

Each term of the equation is integrated against a smooth test function in space and time, and its
derivatives are moved onto that function by parts. A *query* is one position of the test function in
space. A *window* is the snapshots that it covers in time. Each query of each window gives a row.

    the problem         specification, features, special, evaluation, filters, magnitudes, basis
    the test function   bump, changepoint, grid, stretched, discretisation, in_time, intervals
    sums in space       integrator, engines, stacking
    sums in time        window, scales, shared
    rows that are kept  row_buffer, row_sample
    rows left out       lattice, row_mask, regions, exclusion
    memory              budget

Reference: Messenger and Bortz (2021), Weak SINDy for partial differential equations.
"""
