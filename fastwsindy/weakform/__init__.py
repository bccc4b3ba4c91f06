"""From snapshots to the weak form of a window: test functions, convolution, ring buffer."""
