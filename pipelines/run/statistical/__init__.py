"""The statistical method: a map's sums with no echoes, and with the errors of the whole chain.

Start with ``sum_block`` in ``source.py``, which makes one block of pixels.

- ``crossings.py`` finds when and from where the scan crosses each pixel.
- ``looks.py`` gives each pixel its geometry, and the scene under its response.
- ``table.py`` runs the processor on one rotation, and tabulates its pixels across the swath.
- ``errors.py`` draws errors that are skewed and correlated as the processor's are.
- ``blocks.py`` cuts a run into blocks of pixels, which take the place of chunks of bursts.
"""
