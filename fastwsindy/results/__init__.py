"""What users get: estimates, their history, and pictures of them."""
