"""Random instance families. A generator is any callable `generator(rng) -> Instance`.

Read `family.py` first: most built-in generators derive from `Family`, which draws many instances at
once. Each then has a file of its own, and `overrun.py` is the shortest. `mixture.py` joins several,
and `recorded_draws.py` keeps the random numbers of the released instances.

The order of a generator's random draws is part of the released behaviour: changing it changes every
seeded instance.
"""
