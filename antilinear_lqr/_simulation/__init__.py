"""Runs of a loop or of a filter, and their records."""
