"""What every controller shares, the user's own controllers, schedules, and `Controller`, which steps them."""
