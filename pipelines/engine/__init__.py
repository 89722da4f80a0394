"""The one way in which tasks run."""
