"""The look-up stage of a query: the near cache first, then cache memory. No provider is called."""

from __future__ import annotations

from collections.abc import Sequence

from acoca.query.cache_policy import CachePolicy
from acoca.query.load_result import LoadResult
from acoca.query.near_cache import NearCache
from acoca.query.source_reads import Requirement

LookupResults = dict[Requirement, LoadResult | None]
"""None marks a miss."""


async def look_up(requirements: Sequence[Requirement], near: NearCache, policy: CachePolicy) -> LookupResults:
    found = {requirement: policy.usable(requirement) for requirement in requirements}
    if policy.caching and (misses := misses_of(found)):
        await near.load(policy.cache_lookup(read) for requirement in misses for read in requirement)
        found.update({requirement: policy.usable(requirement) for requirement in misses})
    return found


def misses_of(found: LookupResults) -> list[Requirement]:
    return [requirement for requirement, result in found.items() if result is None]


def results_of(found: LookupResults) -> list[LoadResult]:
    return [result for result in found.values() if result]
