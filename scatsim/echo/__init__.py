"""The simulator: from a scene to raw echoes, by equation (A4) of Spencer, Tsai and Long (2003).

Start with ``synthesizer``, which shows the whole chain on one screen. Then read ``reference``,
which is the equation written plainly. docs/theory/signal-model.md explains the model.

- ``scatterers`` turns the scene into ``patches``, on a lattice that ``lattice_layout`` designs.
- ``pulse_trains`` splits each burst into runs of pulses that share one geometry.
- ``fast`` gives the same echo as ``reference`` by a convolution. Its first three steps are in
  ``returns``, ``gridding`` and ``pulse_sums``.
- ``impairments`` holds the error sources and the receiver's noise.
- ``expected`` gives the mean power of every cell without making any echo.
"""
