"""The advisor's part of the `cssmp` command.

`importing`, `advise` and `plan` are the three commands. `dialogue` is the conversation of `advise`,
`reading` has the flags for reading files, and `samples` the tables that `cssmp generate` writes.
"""

from .advise import advise
from .importing import import_data
from .plan import plan

COMMANDS = {"import": import_data, "advise": advise, "plan": plan}
