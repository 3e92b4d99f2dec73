"""A live page, on Mesa's SolaraViz, on which the agents run over their ODE."""
