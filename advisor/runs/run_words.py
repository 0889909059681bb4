"""The words that a run log, or a person who reports a run, may have in place of a number."""

FAILED = "failed"

TRUE_WORDS = frozenset(
    {"true", "t", "yes", "y", "ok", "success", "successful", "succeeded", "solved", "correct"}
    | {"pass", "passed", "done", "finished", "complete", "completed"}
)
FALSE_WORDS = frozenset({"false", "f", "no", "n", "unsolved", "incorrect", "wrong"})
FAILURE_WORDS = frozenset(
    {FAILED, "fail", "failure", "error", "crash", "crashed", "killed", "aborted", "dnf"}
    | {"timeout", "time out", "time-out", "timed out", "timed_out", "memout", "oom", "inf", "-inf"}
)
