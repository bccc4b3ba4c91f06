"""Step 4: from a model and its evidence to findings. It is a pure function.

The selector has done the statistics. This step decides what the user is told of them, and
`findings.py` has the wording.
"""

from .step import diagnose

__all__ = ["diagnose"]
