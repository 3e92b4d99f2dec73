"""The `events` engine, which is exact in continuous time. It has two kernels, each with a driver in Python.

    lean      `direct_method` on the counts, then `roster` to say who moved. For people who are alike, or who
              have `varied` susceptibility in a closed population.
    general   `next_reaction` on each person's `firing_times`. For all other differences, and for pairing.

Both propose contacts too often and reject the excess, as `abm.hazards.thinning` explains.
"""
