"""Hazards integrated along each run's own path, which say how many moves a flow should have made.

This only looks at who is where. Its arithmetic is the ODE's and no engine's, so that it can judge them.
"""
