"""Diagnostics that call a real provider outside a platform: `acoca probe` and `acoca check --live`."""
