"""Content placement on edge sites, under storage and link limits.

No I/O; `methods.solve` is the entry point.
"""
