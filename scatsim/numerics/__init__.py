"""Numerical tools for the hot loops. This package knows nothing of radar.

Start with ``compiled``, whose decorators turn a Python function into a numba kernel.

- ``kernel_cache`` keeps compiled kernels on disk, and holds every use of numba's internals.
- ``simd`` gives kernels vectors of eight float32 values.
- ``draws`` makes random numbers that do not depend on how the work is divided.
- ``fourier`` plans FFTs, and ``windows`` makes their tapers.
- ``pattern_table`` packs an antenna pattern for lookup in a kernel.
- ``stopping`` lets a long task end early when its run is cancelled.
"""
