"""The probe: drafts a provider entry from one reply of an API. Nothing here does I/O."""
