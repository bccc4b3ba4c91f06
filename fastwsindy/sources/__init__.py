"""From files and arrays to a grid and a lazy stream of snapshots."""
