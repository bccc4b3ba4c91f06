"""Reads the snapshots of a source in order, once its layout is known."""
