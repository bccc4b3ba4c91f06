"""The parts of a whole run: feeding snapshots, recording estimates, showing progress."""
