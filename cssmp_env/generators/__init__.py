"""Random instance families. A generator is any callable `generator(rng) -> Instance`."""
