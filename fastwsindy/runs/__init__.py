"""What a run produces: estimates, their history, and the files that keep them."""
