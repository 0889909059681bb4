"""What the agents borrow from the rest of `cssmp_env`, so that they need no door but the engine's."""

# ruff: noqa: F401
from ..arrays import Array, number_table
from ..errors import FixableError, about, notify
from ..formats.documents import Schema, document_bytes, parse_document, read_document, validated
from ..formats.files import as_instance, load_instances
from ..formats.numbers import NumberReader
from ..formats.storage import PathLike, atomic_file, decode, read_bytes, refuse_existing, write_atomically
from ..generators.active_learning import PRESETS
from ..generators.recommendation import default_instance
from ..importers.cases import read_cases
from ..importers.table import SAMPLE_TABLE, read_table
from ..instance import broken_assumptions, follows_paper
from ..limits import MAX_ITEMS, MAX_STATES
from ..objectives.base import BuiltInObjective, is_built_in_objective
from ..objectives.check import cuts_that_hold, require_consistent
from ..options import positive_number, unknown, whole_number
from ..suites import PAPER_ACTIVE_LEARNING, Suite, suite_with
from ..text import as_amount, folded, label_key, printable, shown
from ..wrappers import flattened
