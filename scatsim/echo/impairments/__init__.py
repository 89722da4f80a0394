"""Error sources. They hold true values, so only the simulator may import them."""
