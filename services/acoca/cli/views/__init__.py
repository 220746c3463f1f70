"""Terminal output for the commands: tables, progress bars and notes."""
