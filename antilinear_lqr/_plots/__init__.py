"""Plots, from arrays and labels. None changes a setting of matplotlib, or calls ``show()``.

Import the modules here inside a function, so that matplotlib loads on first use.
"""
