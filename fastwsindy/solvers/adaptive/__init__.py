"""The adaptive method: keep all evidence, choose by one score, follow between choices."""
