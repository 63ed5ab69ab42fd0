"""From pulses to images: range profiles, subapertures, the polar format and the matched filter."""
