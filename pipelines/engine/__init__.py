"""Runs tasks on Dask: on threads, on local processes, or on a cluster. It knows nothing of radar.

Start with ``flows``. Work is written as a *flow*, a generator that yields *stages*, and each stage
is one function mapped over some items. ``execution`` then decides where flows run, and runs them.

- ``schedulers`` submits tasks to Dask's threaded scheduler or to a ``distributed.Client``.
- ``serialization`` carries tasks to a cluster's workers, and their exceptions back.
- ``clients`` finds the user's ``Client``, connects to an address, or starts local processes.
- ``progress`` draws the progress bar.
"""
