"""The Mesa model. `Model`, `Person` and the `Members` of `step_all` are views of `abm.population`.

`registry` says which agent has which row, and a `cohort` holds one class's columns. `declaring` and
`attributes` make those and the `factors` ordinary attributes. `activation` calls the agents' own steps.
`stepper` is the engine, and `walking` its kernel. `histories` says what each agent has been through.

`replicate` runs a model of any class for an ensemble, and `observed` watches one that is not ours.
"""
