"""The registry: the configuration file, overlaid with the changes made through the API."""
