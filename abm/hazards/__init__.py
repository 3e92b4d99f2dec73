"""What a hazard is, for all three engines. They read a scenario's rates only through these files.

    definition   the hazard of each transition, given the counts
    live         rates that use the counts, the time or the environment
    continuous   how the time and the environment are followed
    mixing       who meets whom, by group and place
    multipliers  each person's factors on a hazard, and their averages
    bounds       the largest that a hazard can be, and whose numbers drive it
    channels     the same transitions, listed under the person who causes them
    thinning     upper bounds on those channels' rates, and the chance of accepting a proposal
    infectors    which person caused a contact that a step has made

A plain SIR needs only `definition` and `mixing`, with `bounds` for a step, or `channels` and `thinning` for
an exact event.

The ODE has arithmetic of its own, in `ode.mean_field.equations`, so that its agreement with the agents is
evidence.
"""
