"""Batches: many runs into one folder, on any cluster, which resume after an interruption.

Start with ``driver.batch``. ``settings`` reads a batch file and ``members`` lists its runs.
``keys`` tells whether stored work is still valid, and ``folder`` keeps it. The
other modules start a cluster's jobs, and write the summary and its plots.
"""
