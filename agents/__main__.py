"""Runs the command, as `python -m cssmp_agents`."""

from .cli import main

main()
