"""The Earth, the orbit, the conical scan and map grids. Vectors are Earth-fixed, in metres.

Start with ``earth`` (the WGS84 ellipsoid), ``orbit`` (where the spacecraft is) and ``scan`` (where
a beam points). docs/theory/geometry.md has their equations and diagrams.

- ``sphere`` is the paper's simple geometry, which sets nominal angles only.
- ``tle`` propagates published orbital elements.
- ``grid`` says where each pixel of a map lies, and ``projected_grids`` lays grids on EASE-Grid 2.0
  and on EPSG codes. ``projection`` wraps pyproj and describes projections in CF's terms.
- ``view`` holds the ground points at which a scene is sampled.
- ``settings`` has the tables of a scene file that say where and when.
"""
