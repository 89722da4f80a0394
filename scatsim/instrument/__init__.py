"""The radar: its settings, its antenna and its pulse.

Start at ``model``, whose ``Instrument`` holds every setting. ``load`` reads and writes instrument
files, and ``presets`` has the built-in ones. ``antenna`` holds the patterns and beams,
``pattern_files`` reads measured or computed patterns, ``pulse`` is the chirp, and
``error_settings`` describes the sources of error.
"""
