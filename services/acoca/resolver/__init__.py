"""The context service resolver (CSR): chooses a provider, calls it, and maps the reply to a snapshot."""
