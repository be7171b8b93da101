"""The feedback law, the controller that steps it, the run and its record."""
