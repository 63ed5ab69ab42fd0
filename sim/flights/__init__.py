"""Tracks that are flown in time, anywhere in the scene frame, and what their beam lights."""
