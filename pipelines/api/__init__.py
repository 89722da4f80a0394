"""The public functions, which join runs, comparisons and reports.

Start with ``flow``, whose ``run_flow`` is the whole chain from a scene to its report.
``simulation`` and ``sweeping`` run it once or many times, and so do batches. ``echoes`` has the two
halves of the chain that meet in a raw file, and ``chain`` has the processor's stages one by one.
"""
