"""One ODE for cliques, edges and partners (Ball 1999; House and Keeling 2008; Kubasch 2023).

For each layer that is not mixed, it follows the cliques of each *composition*: so many in S, so many in E,
and so on. An edge or a partnership is a clique of two. Members infect each other by the clique's own master
equation, and feel all else as the mean hazard on people like them.

    compositions   Numbers the compositions, and moves members within them
    closure        Decides what the ODE follows of each layer
    listing        A layer's cliques or edges, if they come from a file
    degrees        The edge-based correction, for the other edges of someone at the end of one
    start          The compositions on day 0
    equations      Their change a day
"""
