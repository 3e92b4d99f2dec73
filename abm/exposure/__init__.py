"""How many moves each flow should have made, along the paths that some runs really took.

    expected moves = scale × exposure

The exposure is person-days at risk, and the scale is the rate. For recovery in SIR they are ∫ I dt and gamma;
for infection, ∫ S I / N dt and beta. `terms.py` splits each hazard in that way. During a run, `meter.py`
samples the counts and integrates the exposures. Afterwards, `expected.py` multiplies them by the scales.

This only looks at who is where. Its arithmetic is the ODE's and no engine's, so that it can judge them.
"""
