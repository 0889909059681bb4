"""Only for loading pickled agents, which name `networks.v2.NetworkV2` by this path."""

from .networks.v2 import NetworkV2 as ItemNetwork2

__all__ = ["ItemNetwork2"]
