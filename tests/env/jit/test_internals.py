"""The pieces of `jit/` that restate or steer another library."""

import os
import re
import threading
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cssmp_env.jit import compiled, compiler, fetch_and_add, numpy_rngs, prefetch, simd
from cssmp_env.jit.call_graph import IMPLEMENTATIONS
from cssmp_env.runtime import rng_pool
from cssmp_env.utils.randomness import generator_for

pytestmark = pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="it tests machine code")


@compiled
def claim_all(counter, claims):
    position = fetch_and_add(counter, 1)
    while position < len(claims):
        claims[position] += 1
        position = fetch_and_add(counter, 1)


@compiled
def prefetch_far_outside(table):
    prefetch(table, 2**40, -(2**40))
    return table[1, 1]


def scaling_loop():
    def scale(numbers, out):
        for index in range(len(out)):
            out[index] = 3 * numbers[index]

    return scale


def test_threads_that_share_a_counter_claim_each_row_once():
    counter = np.zeros(1, np.int64)
    claims = np.zeros(2_000_000, np.int8)
    threads = [threading.Thread(target=claim_all, args=(counter, claims)) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (claims == 1).all()
    assert counter[0] == len(claims) + len(threads)


def test_prefetching_any_index_is_harmless():
    assert prefetch_far_outside(np.eye(2)) == 1


@pytest.mark.skipif(not compiler.shortcuts().loop_hints, reason="this numba gets no hints")
@pytest.mark.parametrize("is_marked", [True, False])
def test_only_marked_loops_are_vectorized(is_marked):
    loop = compiled(simd(scaling_loop()) if is_marked else scaling_loop())
    options = compiler._options(IMPLEMENTATIONS[loop])
    dispatcher = numba.njit(**options)(loop.__wrapped__)  # uncached, so that it can be inspected
    out = np.zeros(21)
    dispatcher(np.arange(21.0), out)
    assert out.tolist() == list(range(0, 63, 3))
    (code,) = dispatcher.inspect_llvm().values()
    assert bool(re.search(r"fmul <[^>]* x double>", code)) == is_marked


@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1, max_size=4))
def test_generators_are_seeded_as_numpy_seeds_them(keys):
    pool = rng_pool.RngPool()
    for rng in pool._reseeded(np.arange(4)).each:
        rng.integers(5, dtype=np.uint32)  # which leaves half of a draw behind
    rngs = pool._reseeded(np.array(keys)).each
    assert [rng.bit_generator.state for rng in rngs] == [
        generator_for(key).bit_generator.state for key in keys
    ]


def test_a_state_in_an_unknown_place_is_never_written_to(monkeypatch):
    monkeypatch.setattr(numpy_rngs, "sys", SimpleNamespace(getsizeof=lambda owner: 16))
    with pytest.raises(RuntimeError, match="unknown place"):
        numpy_rngs.state_addresses(generator_for(0))
    assert not rng_pool.compiled_draws_are_exact.__wrapped__()
