from .advice import Advice as Advice
from .advice import advise as advise
from .plan import Plan as Plan
from .plan import make_plan as make_plan
from .runs.importing import import_runs as import_runs
from .tables.ratings import import_ratings as import_ratings
from .tables.table import import_table as import_table
