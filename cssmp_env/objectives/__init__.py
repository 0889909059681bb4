"""The functions f that an agent maximizes. Importing a built-in objective here registers it."""

from . import coverage, facility, fisher, linear  # noqa: F401
