"""Scenes, tracks, echoes and truth."""
