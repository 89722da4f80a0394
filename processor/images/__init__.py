"""Reconstruction: one sharper image of σ⁰ from the overlapping cells of many passes.

Each measurement z is the true σ⁰ under its own response, with fading and noise. On a grid of pixels
a, its mean is p = H·a, where each row of the sparse matrix H is one response. Read in this order:

================  ================================================================================
``measurements``  Cells become measurements, each with its response and its variance.
``responses``     The responses of a tile's measurements are laid on its pixels, which gives H.
``algorithms``    MAP and SIR solve for a, and give their noise, smoothing and resolution.
``dataset``       One tile of the image, from the measurements in and around it.
================  ================================================================================

A *probe* is one random draw of the errors that the measurements could have had. The image's noise
is predicted by passing a few probes through the same algorithm.
"""
