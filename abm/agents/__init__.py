"""The `mesa` engine: a Mesa model with an agent for each person."""
