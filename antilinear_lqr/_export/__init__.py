"""A feedback law in forms that other programs read."""
