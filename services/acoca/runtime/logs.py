"""Logging to standard error: one line for each record, and rate-limited."""

from __future__ import annotations

import json
import logging
from dataclasses import dataclass
from datetime import UTC, datetime

from acoca.domain.bounded import BoundedMap
from acoca.domain.request_id import REQUEST_ID

MAX_ALIKE = 10
WINDOW_S = 60.0

_MAX_KINDS = 2_000
_LONGEST_MESSAGE = 4_000


@dataclass(slots=True)
class _Window:
    opened_at: float
    lines: int = 0


class Throttle(logging.Filter):
    """Passes `MAX_ALIKE` lines a window. The first of the next window says how many were left out.

    Lines are alike if their template is the same, and so is their first argument if that is text: by
    habit, it names the provider or the service. Debug lines all pass.
    """

    def __init__(self) -> None:
        super().__init__()
        self._windows: BoundedMap[tuple[str, str], _Window] = BoundedMap(_MAX_KINDS)

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno <= logging.DEBUG:
            return True
        subject = record.args[0] if isinstance(record.args, tuple) and record.args else None
        kind = f"{record.pathname}:{record.lineno}", subject[:200] if isinstance(subject, str) else ""
        window = self._windows.get(kind)
        if window is None or abs(record.created - window.opened_at) >= WINDOW_S:
            record.suppressed = max(0, window.lines - MAX_ALIKE) if window else 0
            self._windows.put(kind, window := _Window(record.created))
        window.lines += 1
        return window.lines <= MAX_ALIKE


class Lines(logging.Formatter):
    def __init__(self, service: str, *, as_json: bool) -> None:
        super().__init__()
        self._service = service
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        message = record.getMessage()[:_LONGEST_MESSAGE]
        tags = {"request_id": REQUEST_ID.get(), "suppressed": getattr(record, "suppressed", 0)}
        tags = {name: value for name, value in tags.items() if value}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "service": self._service}
            body = {"pid": record.process, "logger": record.name, "message": message, **tags}
            return json.dumps(head | body | ({"exception": trace} if trace else {}))
        line = f"{time} {record.levelname} {self._service} {record.name}: {message}"
        line += "".join(f" {name}={value}" for name, value in tags.items())
        # A traceback is indented, so that no text in it can pass for a record.
        return "\n    ".join(map(_printable, [line, *trace.splitlines()]))


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def start_logging(service: str, level: str, *, as_json: bool) -> None:
    """Libraries stay at warnings, since their debug lines hold URLs and credentials."""
    number = logging.getLevelNamesMapping()[level.upper()]
    handler = logging.StreamHandler()
    handler.setFormatter(Lines(service, as_json=as_json))
    handler.addFilter(Throttle())
    logging.basicConfig(level=max(number, logging.WARNING), handlers=[handler])
    logging.getLogger("acoca").setLevel(number)
    logging.captureWarnings(True)
