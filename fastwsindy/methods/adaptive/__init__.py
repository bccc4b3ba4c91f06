"""`method="adaptive"`: all the evidence, and one score to choose by. See docs/judgement.md."""
