"""The item-wise networks: one for each version of the item features.

Both score every item with the same weights. So nothing in them depends on the order or the number
of items, on the number of states, or on the objective.

Saved models name a network's layers, and seeded training depends on the order in which the layers
are made. Neither may change.
"""

from .v1 import NetworkV1
from .v2 import NetworkV2

Network = NetworkV1 | NetworkV2
NETWORKS: dict[int, type[Network]] = {1: NetworkV1, 2: NetworkV2}  # by version of the features
MAX_WIDTH = 2048
