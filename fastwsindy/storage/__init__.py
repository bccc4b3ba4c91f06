"""All that is written to be read again: the run store, and checkpoints of every format."""
