"""From σ⁰ seen in several views to the wind. It is given a background and land, never a scene."""
