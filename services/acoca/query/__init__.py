"""The query service (the paper's CQEM): answers CDQL queries from the cache and from providers.

Start at `pipeline.run_query`, which has the five stages of a query in order. `fast_path` answers the
plain cache hits without them.
"""
