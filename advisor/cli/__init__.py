"""The advisor's part of the `cssmp` command."""

from .advise import advise
from .importing import import_data
from .plan import plan

COMMANDS = {"import": import_data, "advise": advise, "plan": plan}
