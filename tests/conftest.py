import os

# As in the tests' own process, a warning of NumPy's is an error in every command that they start.
os.environ["PYTHONWARNINGS"] = "error::RuntimeWarning"
