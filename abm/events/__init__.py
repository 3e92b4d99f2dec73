"""The `events` engine, which is exact in continuous time. It has two kernels, each with a driver in Python.

    lean      `direct_method` on the counts, then `roster` to say who moved. For people who are alike, or
              whose susceptibility and infectiousness are `varied` in a closed population.
    general   the package `individual`, with clocks for each person. For all else, and for pairing.

Both propose contacts too often and reject the excess, as `abm.hazards.thinning` explains.
"""
