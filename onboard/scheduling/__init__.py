"""Which pulses make each tile's subapertures, and with what weights."""
