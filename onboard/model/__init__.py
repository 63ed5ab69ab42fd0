"""The types that every step shares: pulses, points, settings, the plan and checkpoints."""
