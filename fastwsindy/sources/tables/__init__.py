"""Text tables as arrays: long, with a row for each point, or a matrix, with a cell for each."""
