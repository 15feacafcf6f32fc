"""Optimal quantum combs with group symmetry, as tensor networks.

    >>> import tncomb
    >>> round(tncomb.solve("inversion", d=2, n=2).fidelity, 8)
    0.75

The names in `__all__`, and the `plots` module, are the public interface.
"""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without torch or quimb.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plots"]
