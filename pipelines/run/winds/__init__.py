"""Running a wind retrieval, tile by tile, on a simulated map or on measured views.

Start with ``flow``, which lists the stages. ``plan`` checks the settings beforehand. ``ancillary``
supplies the background wind, rain and ice, and ``land`` the share of each view that is on land.
``tiles`` cuts up the views and puts the winds together. The algorithms are in ``processor.winds``.
"""
