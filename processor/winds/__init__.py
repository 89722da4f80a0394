"""Wind retrieval: from σ⁰ seen in several views to wind vectors with quality flags.

Start with ``retrieval``, which holds the two steps. ``views`` and ``measured`` read the input.
``inversion`` and its compiled ``search`` find each cell's ambiguities, ``selection`` chooses among
them, and ``quality`` sets the flags. Like an operational processor, this package is given a
background wind, land, rain and ice as ancillary data, and never sees a scene.
"""
