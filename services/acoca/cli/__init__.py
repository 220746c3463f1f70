"""The command line: one module for each command, and their terminal output in `views`."""
