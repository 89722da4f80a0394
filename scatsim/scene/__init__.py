"""What the radar looks at: layers of σ⁰, a coastline, point targets and the air above them.

Start with ``model``, which holds a scene's settings, and ``layers``, which holds those of each kind
of layer. ``load`` makes a scene from a name, a file or an array. ``surface`` opens it and gives σ⁰
at any ground points, by letting the layers' ``painters`` paint over one another. ``wind`` paints a
sea from its wind, and ``air`` adds gas and rain. ``current`` moves the sea. ``placement`` finds the
orbit and the map grid, and ``checks`` looks for faults before a run.
"""
