"""What is possible: exact optima where they can be had, and proven upper bounds everywhere.

1. `solver` has the interface that the two exact methods share.
2. `optimal` has `solve`, which chooses between them, and the agent `optimal`.
3. `dynamic_program` solves any small instance. `counting` tells it beforehand whether it can.
4. `knapsack` solves large instances with sure costs and values, mostly by `knapsack_search`.
5. `bound` gives an upper bound at any size.
"""
