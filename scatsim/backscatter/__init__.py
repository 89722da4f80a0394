"""What the sea and the air do to a radar wave.

Start with ``wind_models``, which holds the sea's σ⁰ as a table of wind speed, relative direction
and incidence (a geophysical model function). ``user_models`` makes such tables from a user's
function or array, and ``choice`` picks the one for a band and a polarisation. ``wave_doppler``
has the mean velocity and the coherence time that waves give the echo. ``atmosphere`` has the
attenuation of gas and rain, and the echo of rain.
"""
