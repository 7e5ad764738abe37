"""Circuit-level simulation of KLJN and Flip-KLJN key exchange.

The public interface is what `__init__.pyi` lists. Each name is imported on first use, so that the
command line starts quickly.
"""

import lazy_loader

from kljn_spice.values.display import LOADERS

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _register_displays() -> None:
    import kljn_spice.api.display  # noqa: F401


LOADERS.append(_register_displays)
