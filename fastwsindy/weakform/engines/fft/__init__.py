"""The FFT engine, for test functions that are hundreds of strides wide."""
