"""What is wrong now, and which changes to the configuration would pay."""
