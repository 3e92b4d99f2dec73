"""What a script needs to be [an experiment](papers.md#write-your-own).

The package also holds our own experiments, and all that prints or plots: commands, reports and the dashboard.
"""

import lazy_loader

# `__init__.pyi` lists the public names. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
