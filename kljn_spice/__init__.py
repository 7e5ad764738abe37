"""Circuit-level simulation of KLJN and Flip-KLJN key exchange.

The public interface is what `__init__.pyi` lists. Each name is imported on first use, so that the
command line starts quickly.
"""

import lazy_loader

from kljn_spice.values.display import LOADERS

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _register_displays(record: object) -> None:
    """Imports the modules that register how `record` is shown as text, a table or a figure.

    Those of the `designing` and `bench` packages are imported only for those packages' records.
    """
    import kljn_spice.api.display

    modules = [kind.__module__ for kind in type(record).__mro__]
    if "kljn_spice.designing.records" in modules:
        import kljn_spice.designing.report.display
    if "kljn_spice.bench.records" in modules:
        import kljn_spice.bench.report.display  # noqa: F401


LOADERS.append(_register_displays)
