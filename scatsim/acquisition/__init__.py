"""When and where the radar looks, and what it records. Simulator and processor share all of it.

Start with ``bursts`` (what one burst's record holds) and ``schedule`` (how its header is made).

- ``passes`` chooses the orbit for a scene, and ``coverage`` finds the bursts that see its map.
- ``timeline`` places transmissions so that they do not eclipse the echoes.
- ``burst_geometry`` gives the footprint's centre and the antenna's axes for each burst, and
  ``rays`` gives the delay, Doppler and gain of any ground point about that centre.
- ``correlator`` describes the range and Doppler bins that are formed from a burst.
- ``raw`` writes and reads the raw format.
"""
