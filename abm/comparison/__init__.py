"""Setting ensembles beside the ODE, or beside each other.

`compare.py` asks two questions. `flows.py` answers the first, whether the runs follow the rates, and
`gaps.py` the second, how far their mean is from the ODE and why. `verdict.py` only puts the answers in words.
"""
