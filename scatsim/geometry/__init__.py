"""The Earth, the orbit, the scan and map grids. Vectors are Earth-fixed, in metres."""
