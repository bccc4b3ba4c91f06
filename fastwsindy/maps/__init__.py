"""Coefficients that are unknown functions of position: a second use of the steps.

A second pass takes the same snapshots under a plan of its own (`sketching`), and accumulates a
sketch. When the data end, `answer` fits the maps to that, beside the usual equations:

    rows        the weak form of any term, from the sketch
    patterns    the few sums over time that stand out of the noise
    splines     the basis of a map
    fitting     penalised least squares for the maps and the constant weights
    weighting   the weight of each query in that fit, and where a map is known
    equation    one equation's rows, and the reweighted fit of any maps to them
    search      which terms have a map
"""
