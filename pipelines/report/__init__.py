"""Every picture and page. matplotlib draws them all, on figures that pyplot knows nothing of."""
