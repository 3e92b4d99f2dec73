"""The Mesa model. People are rows of `abm.population`, and each agent is a view of one row.

    model, person       What users subclass. Read `Model.step` first
    activation          Its first half: the agents' own `step_all`, `step` and `on_move`
    stepper, walking    Its second half: the engine that moves everyone, and that engine's kernel
    recording           The run's record by day, and the policies that steer it

    registry            Which agent has which row, and all else that these parts share
    attributes          How `Column`s and factors pass for ordinary attributes
    factors             Susceptibility, infectiousness and multipliers
    agent_class         What one class's agents inherit from it
    step_all            Those agents as arrays
    histories           Infectors, times in a state and line lists, from the log of moves
    visits              Counting a visitor's flows at home

`replicate` runs a model of any class for an ensemble, and `observed` watches one that is not ours.
"""
