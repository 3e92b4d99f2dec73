"""Who meets whom, person by person, for the general kernel of `events` and for the Mesa model.

A mixed layer draws its targets from `pools`. Every other kind keeps a list of mates for each person, and all
those lists have one form. So the kernel bounds a rate and draws a target in just two ways.

    pools      The people of each cell, weighted by their susceptibility
    lists      The one form: a person's summed pair rates, the draw of a mate, and the steps of any change
    layers     Draws a run's lists for day 0
    changing   The same, with the space that they need to change
    turnover   Calls each kind's rules, when someone comes or goes or an event is due
    schedule   Events that are set for a time, such as the end of a partnership

    cliques    Homes, schools and workplaces
    graphs     Edges that last, from `recipes` or from a file
    partners   Edges that end and form
    timed      Edges that replay a file
"""
