"""Error sources, one module for each ``[errors]`` table of an instrument.

They hold true values, which the processor must not know, so only the simulator imports them.

- ``pointing`` turns the antenna, when ``pulse_trains`` gives each train its geometry.
- ``terrain`` lifts the patches and ``motion`` moves them, when ``scatterers`` makes them.
- ``receiver`` adds noise to the finished echo, scales it and quantises it, in ``synthesizer``.
"""
