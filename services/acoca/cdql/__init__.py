"""The Context Definition and Query Language: grammar, plans and evaluation. Nothing here does I/O."""

from acoca.cdql.compiler import Compiler
from acoca.cdql.evaluation import Evaluation, Query
from acoca.cdql.inference import SituationError, check_situations
from acoca.cdql.plan import QueryPlan, SubQuery
from acoca.cdql.push import Push, parse_push
from acoca.cdql.situation import Situation, parse_situation
from acoca.cdql.table import SelectedRows, Table
from acoca.cdql.values import Row

__all__ = [
    "Compiler",
    "Evaluation",
    "Push",
    "Query",
    "QueryPlan",
    "Row",
    "SelectedRows",
    "Situation",
    "SituationError",
    "SubQuery",
    "Table",
    "check_situations",
    "parse_push",
    "parse_situation",
]
