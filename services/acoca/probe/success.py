"""Detection of the member by which a reply with status 200 says whether it is an error."""

from __future__ import annotations

import json
from typing import Any

from acoca.domain.errors import ProvidersFailed
from acoca.probe.columns import ItemColumn
from acoca.probe.entry import DraftLine

_FLAGS = {"ok", "success", "successful", "succeeded", "issuccess"}
_STATUSES = {"status", "stat", "result", "code", "cod", "statuscode", "resultcode", "responsecode"}
_STATUSES |= {"returncode", "errorcode", "errcode", "errno", "responsestatus", "message", "msg"}
_GOOD_WORDS = {"ok", "success", "successful", "succeeded", "true", "200", "request_succeeded"}
_BAD_WORDS = {"error", "fail", "failed", "failure", "nok", "request_denied", "over_query_limit"}
_ENVELOPES = {"meta", "header", "head", "response", "status", "metadata"}
_MOST_IN_AN_ENVELOPE = 4


def refuse_errors(document: Any) -> None:
    """Raises `ProvidersFailed` for a document that is an error, or holds no entity."""
    if not isinstance(document, dict | list):
        raise ProvidersFailed("the reply is a single JSON value, not an object or a list")
    if not isinstance(document, dict):
        return
    has_failed = any(document.get(key) is False for key in _FLAGS)
    if has_failed or str(document.get("status")).lower() in _BAD_WORDS or _has_errors(document):
        others = [value for key, value in document.items() if key not in ("error", "errors")]
        if len(others) < 5 and not any(isinstance(value, dict | list) and value for value in others):
            raise ProvidersFailed("the reply is an error object")


def _has_errors(document: dict[str, Any]) -> bool:
    return bool(document.get("error") or document.get("errors"))


def find_success(around: list[ItemColumn], *, is_list: bool) -> tuple[DraftLine, ItemColumn] | None:
    """The `success` line, and its column. A single entity's `status` is its own, unless it is wrapped."""
    depth = min((len(column.keys) for column in around), default=1)
    outermost = [column for column in around if len(column.keys) == depth]
    is_envelope = is_list or len(outermost) <= min(_MOST_IN_AN_ENVELOPE, len(around) // 2)
    for column in sorted(around, key=lambda each: each.squashed not in _FLAGS):
        is_outer = len(column.keys) == depth or str(column.keys[-2]).lower() in _ENVELOPES
        if is_outer and column.cells and _means_success(column, is_envelope):
            remark = "Any other reply is a failure. Add whatever else this API says when all is well."
            return DraftLine("success", f"{column.path} == `{json.dumps(column.values[0])}`", remark), column
    return None


def _means_success(column: ItemColumn, is_envelope: bool) -> bool:
    name, said = column.squashed, str(column.values[0]).lower()
    if name in _FLAGS:
        return said in ("true", "1")
    if not is_envelope:
        return name == "cod" and said == "200"
    if name in ("error", "haserror"):
        return said in ("false", "0")
    return name in _STATUSES and (
        said in _GOOD_WORDS or (said in ("0", "00") and name not in ("message", "msg"))
    )
