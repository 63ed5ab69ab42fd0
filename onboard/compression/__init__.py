"""From a block of pulses to range profiles, once for each pulse."""
