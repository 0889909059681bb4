"""Random instance families. A generator is any callable `generator(rng) -> Instance`.

Most built-in generators derive from `Family`, which draws many instances at once. The order of
their random draws is part of the released behaviour: changing it changes every seeded instance.
"""
