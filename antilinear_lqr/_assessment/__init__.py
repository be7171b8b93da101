"""The figures of a design over its corners, its goals, and the sheet that shows both."""
