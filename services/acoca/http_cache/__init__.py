"""The rules of a shared HTTP cache (RFC 9111, RFC 5861 and RFC 9211), free of I/O and of clocks.

Headers are `(name, value)` pairs of text with lower-case names, as `lowered` makes them.

    fetching    send `unconditional(end_to_end(request))`, with `validators(stored)` if a reply is stored
    on a 304    go on with the stored status and body, and with `freshened(stored, headers)`
    storing     `storage_policy(...)` is None, or the `ReplyPolicy` to keep beside `stored_headers(headers)`
    selecting   a stored reply serves the requests that have its `vary_key(policy.vary, request)`
    serving     `policy.reuse(age_s, request_directives(request))`, `tailored(...)`, then `hit_status(...)`
    on failure  `policy.serves_on_error(age_s)`, where `is_outage(status)` or no reply came
    on a write  `invalidated(...)` lists the URLs to purge

A reply's headers are parsed once, into its `ReplyPolicy`. A request with none of `REQUEST_CONTROLS` is a hit
if `age_s < policy.lifetime_s`, and gets the stored reply as it is.

hishel 2.0 is not used: its state machine reads the wall clock, where simulations need their own; it parses
the stored headers again on each request; and it has no stale-if-error, stale-while-revalidate or ranges.
"""

from acoca.http_cache.directives import RequestDirectives, request_directives
from acoca.http_cache.headers import Headers, end_to_end, field_value, lowered
from acoca.http_cache.invalidation import SAFE_METHODS, invalidated
from acoca.http_cache.policy import ReplyPolicy, Reuse, is_outage, storage_policy, stored_headers
from acoca.http_cache.status import forward_status, hit_status
from acoca.http_cache.tailoring import REQUEST_CONTROLS, has_other_range, tailored, unconditional
from acoca.http_cache.validation import freshened, validators
from acoca.http_cache.vary import vary_key, vary_names

__all__ = [
    "REQUEST_CONTROLS",
    "SAFE_METHODS",
    "Headers",
    "ReplyPolicy",
    "RequestDirectives",
    "Reuse",
    "end_to_end",
    "field_value",
    "forward_status",
    "freshened",
    "has_other_range",
    "hit_status",
    "invalidated",
    "is_outage",
    "lowered",
    "request_directives",
    "storage_policy",
    "stored_headers",
    "tailored",
    "unconditional",
    "validators",
    "vary_key",
    "vary_names",
]
