"""The radar: its settings, antenna and pulse."""
