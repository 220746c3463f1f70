"""Monitoring: Prometheus metrics, and health checks of the other services."""
