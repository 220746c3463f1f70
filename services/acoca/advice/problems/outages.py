"""A service, the cache, one of its sites, or the records are down."""

from collections.abc import Iterator

from acoca.advice.problems.state import Alert, PlatformState, Severity

_PARTS: dict[str, tuple[Severity, str, str]] = {
    "query": ("critical", "The query service does not answer", "No query can be answered."),
    "resolver": ("critical", "The resolver does not answer", "Only cached values can be served."),
    "operations": (
        "critical",
        "The operations service does not answer",
        "Nothing new is cached or refreshed.",
    ),
    "agent": ("warning", "The agent does not answer", "Everything is cached, and refreshing ahead stops."),
    "cache": (
        "critical",
        "The cache does not answer, or takes no writes",
        "More queries call providers. Check Redis, and the memory and storage services.",
    ),
    "records": (
        "critical",
        "The records do not answer, or take no writes",
        "The ledger, statistics and history fall behind, and providers with limits may not be called.",
    ),
}


def find(state: PlatformState) -> Iterator[Alert]:
    for kind, name, cause, since in state.outages:
        if kind == "site":
            title = f"The cache site '{name}' is out of use"
            yield Alert(kind, "warning", name, title, f"{cause} Other sites take what fits.", since)
        elif kind != "provider":
            severity, title, effect = _PARTS[name]
            yield Alert(kind, severity, name, title, f"{cause} {effect}".strip(), since)
