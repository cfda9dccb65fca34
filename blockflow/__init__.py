"""Blockflow: a discrete-time block-diagram simulator for learning and predictive control.

The public names are listed in __init__.pyi. They load on first use, so that `blockflow --help` is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
