"""Random well-posed equations, solved accurately, to measure a method on what it has not seen."""
