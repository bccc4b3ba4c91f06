"""How code runs: compilation, vector instructions, threads and saved state."""
