"""Cache partitions: each service's traffic, its minimum quota, and when quotas change."""
