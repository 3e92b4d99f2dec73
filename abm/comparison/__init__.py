"""Setting ensembles beside the ODE, or beside each other."""
