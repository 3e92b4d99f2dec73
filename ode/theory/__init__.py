"""What can be said about a scenario without running agents."""


class Undefined(Exception):
    """A quantity has no meaning for this model. The message says why."""
