"""The noise in the data: its level, and what it does to the weak form."""
