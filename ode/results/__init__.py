"""What a run gives back, the same for the ODE and every engine."""
