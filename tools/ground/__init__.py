"""The ground station and its viewer."""
