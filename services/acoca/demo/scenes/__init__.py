"""What the demo shows in its first minute: clients that poll, a quota, and an outage.

`apis` has three more providers, `scenes.yaml` their configuration, and `clients` asks and counts.
"""
