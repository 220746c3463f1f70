"""The simulator: the real services on virtual time, with simulated providers and workloads."""
