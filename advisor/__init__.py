"""Advice for a person with a decision of their own: what to try next, on a limited budget.

It turns their files into an `Instance`, and asks the agents of `cssmp_agents` about that. The other
two packages work without it. In the order that data flows:

1. `tables/` reads a table of items with their outcomes, costs and values, and any past cases of
   those. That is `import_table`, and `import_ratings`. A *case* is one episode that has happened.
2. `runs/` is for a log of measured runs, in place of a table. A *run* is one item tried on one
   case, with a real value and cost. `import_runs` sorts those into the discrete states that the env
   needs, but keeps them too, and advice and replays play on the measured numbers. The agents
   `fixed-order` and `auto` learn from past cases, and so are here.
3. `advice/` is `advise`: an agent's next pick, given the outcomes so far.
4. `plan/` is `make_plan`: the whole decision tree from there, with its risk and what would change
   it, as text, JSON or a page.
5. `replay/` lets `evaluate` score agents on recorded cases, in place of drawn ones.

`cli/` has the commands `cssmp import`, `advise` and `plan`, and `samples/` has made-up files to try
them on. Three modules are shared: `cross_validation` tunes an import on its past cases, `notation`
writes numbers and names, and `progress` reports on slow work. `__init__.pyi` has the public names.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
