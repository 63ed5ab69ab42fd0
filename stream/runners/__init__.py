"""The loops that see flights through."""
