"""A live page, in Solara, on which the Mesa model runs over its ODE."""
