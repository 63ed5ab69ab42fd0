"""Combines looks at one scatterer from different azimuths, by their covariances."""

from onboard.products.fusion.fuser import Fuser, fuse

__all__ = ["Fuser", "fuse"]
