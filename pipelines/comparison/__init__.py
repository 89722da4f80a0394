"""The errors of a retrieved product against its truth.

Start at ``metrics.py``, which has ``compare`` and the list of products. Each product has one
module, with its metrics, its tables for metrics.json and its summary lines: ``sigma0.py``,
``winds.py`` and ``currents.py``. The comparison of σ⁰ draws on the others:

- ``inputs.py`` opens maps and reads them a block at a time, and ``truth.py`` puts a truth on them.
- ``statistics.py`` gives the bias, the rms error and K_p.
- ``spatial.py`` gives the resolution and the correlation between pixels.
- ``formatting.py`` turns metrics into plain numbers, rows and text.

docs/how-to/comparison.md defines every metric.
"""
