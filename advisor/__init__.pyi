from .advice import Advice as Advice
from .advice import advise as advise
from .plan import Plan as Plan
from .plan import make_plan as make_plan
from .runs.import_runs import import_runs as import_runs
from .tables.import_ratings import import_ratings as import_ratings
from .tables.import_table import import_table as import_table
