"""Controllers that are not the result of a design: the user's own, and schedules."""
