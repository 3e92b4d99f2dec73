"""Individuals and chance: the Mesa model, the compiled engines, ensembles, and comparison with the ODE."""

import lazy_loader

# `__init__.pyi` lists the public names. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
