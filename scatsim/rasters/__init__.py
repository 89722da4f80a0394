"""Reading any field on the Earth from a netCDF file, a GeoTIFF or an xarray object.

Start with ``opening``, which opens a raster and chooses a variable in it. A field then passes
through three steps:

1. ``readers`` makes the variable a ``Band`` (``band``): a two-dimensional array with a place. For
   netCDF, ``stored`` decodes the values, ``steps`` chooses the time and level, and ``coordinates``
   and ``projections`` find where it lies.
2. ``sigma0``, ``winds``, ``coastline`` or ``ancillary`` converts the band to its physical quantity.
3. ``field`` samples that at any ground points, which ``locate`` or ``swath`` finds in the raster.

``series`` repeats those steps for each date of a raster that changes in time, and interpolates.

``settings`` holds the keys by which a user guides this, and ``advice`` words the messages that ask
for one. A reader chooses only when the file leaves no doubt, and says what it took.
"""
