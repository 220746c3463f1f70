"""Self-contained HTML reports. `page` and `charts` serve any command; the rest lay out one report each."""
