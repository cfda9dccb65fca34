"""The block library. Each name in __init__.pyi is a block type, whose module loads on first use."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
