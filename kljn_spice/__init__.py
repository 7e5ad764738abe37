"""Circuit-level simulation of KLJN and Flip-KLJN key exchange.

The public interface is what `__init__.pyi` lists. Each name is imported on first use, so that the
command line starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
