"""Pictures, the page report.html, and GeoTIFF export.

Start at ``page.py``, which puts the page together. Each product has one module with its main
panels and its section of the page: ``sigma0.py``, ``winds.py`` and ``currents.py``. ``pictures.py``
lists them, and draws comparison.png. They are built from these:

- ``maps.py`` averages a map down to a picture's size, and ``graticule.py`` traces its parallels.
- ``panel.py`` draws colour-mapped images, and ``figures.py`` draws line charts and saves figures.
- ``markup.py`` makes pieces of HTML.

``burst.py`` and ``design_plots.py`` draw a radar's echoes, timing and response.
matplotlib is imported only when something is drawn, and pyplot is never used.
"""
