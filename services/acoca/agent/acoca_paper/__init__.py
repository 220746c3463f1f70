"""The profiler and the three agents of ACOCA (Weerasinghe et al., arXiv 2212.11709, sections 3 and 4)."""
