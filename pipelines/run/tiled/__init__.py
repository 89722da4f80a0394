"""Maps larger than memory: sums spilled to disk, then gathered and written by tile."""
