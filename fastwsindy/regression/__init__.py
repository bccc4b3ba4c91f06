"""Sparse regression on Gram matrices, corrected for noise. All four steps use it.

    moments           A = [G b]^T [G b] and its expected noise N, over cells of rows
    block_moments     the same by block of time, for one equation
    normal_equations  their sum, and the errors-in-variables fit of one support
    huber             robust weights for cells
    shares            the share of b that a fit leaves unexplained
    criterion         the penalties, and the criteria that use them
    candidates        each term's role and penalty, and the identities between terms
    posing            a library, posed on the evidence's columns
    screening         forward selection, which cuts a large library down
    subsets           Hansen's J, and the search for the best support of each size

`linear_kernels` and `subset_kernels` are the compiled parts.
"""
