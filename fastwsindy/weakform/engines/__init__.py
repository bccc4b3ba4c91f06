"""Two ways to correlate a block of the grid with the test function. They agree to round-off."""
