"""The one object that takes a snapshot through the stages, and how those are tuned."""
