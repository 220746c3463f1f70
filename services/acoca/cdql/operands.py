"""What the compiler of an operator needs from the scope that calls it."""

from __future__ import annotations

from typing import Protocol

from acoca.cdql import syntax
from acoca.cdql.constants import Fit
from acoca.cdql.terms import Kind, Term


class OperandScope(Protocol):
    """Compiles an operator's operands. `Scope` is the implementation."""

    operators: int

    def term(self, node: syntax.Node) -> Term: ...

    def term_of_kind(self, node: syntax.Node, kind: Kind, role: str) -> Term: ...

    def constant(self, node: syntax.Node, fit: Fit) -> Term: ...
