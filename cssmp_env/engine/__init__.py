"""The compiled game, and the one door through which the agents reach it. __init__.pyi lists what the door offers.

These names serve `cssmp_agents`, and may change in any release. Each is imported on first use, as some load numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
