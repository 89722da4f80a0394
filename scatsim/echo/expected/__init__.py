"""The expected map: the mean, over all seeds, of the power that the processor finds in each cell.

Patches fade independently, so a cell's mean power is Σ σ⁰ᵢ·Aᵢ·|hᵢ|², where hᵢ is the correlator's
output for patch i alone. The sum uses the synthesizer's patches, and none of the processor's code
for the calibration factor X, so over even ground it checks X. It does share ``rays``,
``burst_geometry`` and the ``Correlator`` with the processor, and cannot reveal a fault in those.

Start with ``mean_power``. For each burst it takes these steps:

1. ``arrivals`` finds where each patch's echo falls among the range gates.
2. ``antenna_gain`` finds the product of its gains in two pulses, for each lag between them.
3. ``lag_grid`` adds the patches' powers into a grid of delay and lag.
4. ``range_response`` correlates that grid with the compressed pulse, whole or eclipsed.
5. ``mean_power`` transforms the lags into Doppler bins. Lag 1 by itself gives the pulse pairs.
"""
