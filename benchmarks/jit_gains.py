"""What each use of numba's and NumPy's internals is worth. Prints the table in docs/performance.md.

python benchmarks/jit_gains.py

Each is switched off alone, in a new process. Times are processor times, the least of a few.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

# What to switch off, its description, and the job that it is there for.
INTERNALS = [
    ("no_reference_counts", "compiling without reference counts", "1,024 envs"),
    ("direct_calls", "checking argument types only once", "one env"),
    ("loop_hints", "vectorizing the marked loops, and no others", "features"),
    ("prefetch", "prefetching what the next rows will read", "equal work"),
    ("link_only", "making machine code of outer loops only", "first step"),
    ("numpy_rngs", "seeding in place, and drawing by NumPy's C functions", "fresh instances"),
    ("disk_cache", "keeping compiled code on disk", "later first steps"),
]
REPEATS = 7
TURNS = 3  # of processes with and without an internal, since a machine's speed drifts


def without_prefetch(declare):
    """Make numba's `declare` give an empty function in place of LLVM's prefetch instruction."""
    from llvmlite import ir

    def declare_other(module, prototype, name):
        if not name.startswith("llvm.prefetch"):
            return declare(module, prototype, name)
        function = declare(module, prototype, "no_prefetch")
        if function.is_declaration:
            function.linkage = "linkonce_odr"
            ir.IRBuilder(function.append_basic_block()).ret_void()
        return function

    return declare_other


def switch_off(internal: str) -> None:
    from numba.core import cgutils

    from cssmp_env.jit import compiler, numpy_rngs

    if internal in compiler.Shortcuts._fields:
        shortcuts = compiler.shortcuts()._replace(**{internal: False})
        compiler.shortcuts = lambda: shortcuts
    elif internal == "prefetch":
        cgutils.get_or_insert_function = without_prefetch(cgutils.get_or_insert_function)
        os.environ["NUMBA_WITHOUT_PREFETCH"] = "1"  # so that the code is cached apart
    elif internal == "numpy_rngs":
        numpy_rngs.can_call_c = lambda: False
    elif internal == "disk_cache":
        compiler.keep_on_disk = lambda dispatcher, options: None


def seconds_to_step(env, steps: int) -> float:
    started = time.process_time()
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        observation, _, terminated, _, _ = env.step(observation["action_mask"].argmax(axis=-1))
        if terminated is True:
            observation, _ = env.reset()
    return time.process_time() - started


def measure(job: str) -> float:
    import gymnasium as gym

    if job in ("first step", "later first steps"):
        return seconds_to_step(gym.make("CSSMP-v0", features=True), steps=1)
    if job == "one env":
        env = gym.make("CSSMP-v0")
        steps = 10_000
    elif job == "1,024 envs":
        env = gym.make_vec("CSSMP-v0", 1024)
        steps = 300
    elif job == "features":
        env = gym.make_vec("CSSMP-v0", 1024, features=True, threads=1)
        steps = 30
    elif job == "equal work":
        from env_speed import vector_envs

        env = vector_envs()["the same, on one thread"]()
        steps = 1000
    else:
        env = gym.make_vec("CSSMP-v0", 1024, generator="knapsack", features=False)
        steps = 60
    return min(seconds_to_step(env, steps) for _ in range(REPEATS))


def in_new_process(internal: str, job: str, cache: str) -> float:
    if job == "first step":
        cache = tempfile.mkdtemp(dir=cache)
    settings = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(
        subprocess.check_output([sys.executable, __file__, internal, job], env=settings)
    )


def main() -> None:
    from measuring import markdown

    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for internal, description, job in INTERNALS:
            turns = [
                (in_new_process("nothing", job, cache), in_new_process(internal, job, cache))
                for _ in range(TURNS)
            ]
            with_all, without = map(min, zip(*turns, strict=True))
            rows.append([description, job, f"{without / with_all:.1f}"])
    print(markdown(["use of internals", "job", "time without it, as a multiple"], rows))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        switch_off(internal=sys.argv[1])
        print(measure(job=sys.argv[2]))
