"""The parts of one run. ``pipelines.api.flow`` puts them in order, and is the place to start.

- ``options`` declares every option, and ``plan`` checks a run and cuts its bursts into chunks.
- ``tasks`` is what a worker does with a chunk: echoes, then cells, then per-pixel sums.
- ``store`` turns those sums into maps, in memory or on disk. On disk it uses ``scratch`` for the
  workers' files, and ``tiles`` for maps that are larger than memory.
- ``cost`` estimates the time and the disk beforehand.
- ``truth`` puts the scene on the map's pixels, and ``winds`` retrieves winds from the map.
"""
