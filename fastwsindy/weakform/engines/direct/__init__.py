"""The direct engine: sums over the stencil, only at the query points."""
