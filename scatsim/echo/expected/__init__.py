"""The mean, over all seeds, of the power that a correlator finds in the echo.

Patches are independent, so a cell's mean power is Σ σ⁰ᵢ·Aᵢ·|hᵢ|², where hᵢ is what the correlator
makes of patch i's echo. This checks the processor's X, and so shares no code with it.
"""
