"""From cells to a multilooked σ⁰ map, with its predicted Kp.

``gridding.sum_cells`` shares each cell among the pixels that it covers, and is the place to start
reading. It gives ``sums.Sums``, which add up over any number of chunks in any order.
``dataset.map_dataset`` then divides them into each pixel's σ⁰ and Kp. ``pieces`` holds the geometry
of cutting cells at the pixels' edges. ``velocities`` does for pulse pairs what those do for cells.
``response`` blurs a scene as a pixel would.
"""
