"""The YAML and JSON loader: text to a validated model, with each error at its line and key."""
