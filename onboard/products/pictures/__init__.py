"""Pictures of the ground from one antenna, and the returns in them."""
