"""Plants, their signal names and their analysis."""
