"""Only for loading pickled agents, which name `networks.v1.NetworkV1` by this path."""

from .networks.v1 import NetworkV1 as ItemNetwork

__all__ = ["ItemNetwork"]
