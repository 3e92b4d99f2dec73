"""Who meets whom, person by person, for the general kernel of `events` and for the Mesa model.

A mixed layer draws its targets from `pools`. Every other kind keeps a list of mates for each person, and all
those lists have one form. So the kernel bounds a rate and draws a target in just two ways.

    lists      That form: a bound on a person's rate, the draw of a mate, and the steps that change a list
    cliques    Homes, schools and workplaces
    graphs     Edges that last, from `recipes` or from a file
    partners   Edges that end and form
    timed      Edges that replay a file
    layers     Builds them all. With `turnover`, it is the only place that tells the kinds apart
    schedule   Events that are set for a time, such as the end of a partnership
"""
