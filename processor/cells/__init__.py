"""From raw echoes to calibrated, geolocated cells.

A cell is one single-look measurement: the power of one burst in one range bin and one Doppler bin.
Its σ⁰ is (power − noise)/X, where X is the power that ground with σ⁰ = 1 would have given it.
Equation numbers are those of Spencer, Tsai and Long (2003), and ζ is their point-target response.

Start with ``chain``, where ``Processor`` and ``form_cells`` show one cell's path. They lead to:

=====================  ===========================================================================
``compression``        Range compression, the Doppler transform and detection: the cell's power.
``calibration``        All that follows from a burst's header, then σ⁰ and one cell's Kp.
``x_factor``           X, from the radar equation.
``geolocation``        Where a cell lies, and how wide it is.
``covariance``         How neighbouring cells fade together, from which ``processor.maps`` gets Kp.
``range_covariance``   The part of that which lies across range bins.
``pairs``              The phase from each pulse to the next, which gives the ground's velocity.
=====================  ===========================================================================

Those rest on ``layout`` (which bins a burst keeps), ``footprint`` (where they lie on the ground),
``matched_filter`` and ``blanking``. ``pulses``, ``dataset`` and ``edits`` turn arrays into xarray
Datasets and back, for users and for files. ``response`` evaluates a cell's ζ on the ground.

Four terms recur. A *group* is some bursts of one beam that share a layout of bins.
A *row* is one range bin, or a slice that averages several. A *node* is one of
the few delays, evenly spread over a burst's rows, at which ζ is computed before it is interpolated.
An *eclipse state* says how blanking has cut a row's echo. An axis named *state* has one entry for
each node if the burst is eclipsed, and otherwise a single entry for all of them.
"""
