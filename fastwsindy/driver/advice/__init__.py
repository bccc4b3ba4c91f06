"""Says what would help, when the library explains the data badly or only with changing terms."""
