"""What a term and a library are, and their names."""
