"""The feedback law, the actuator's limit, and the controller that steps them."""
