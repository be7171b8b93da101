"""Checks of a design that use nothing of the Riccati solver."""
