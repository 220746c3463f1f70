"""The storage service (the paper's SQEA): finds the cached snapshots that are recent enough."""
