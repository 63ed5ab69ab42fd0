"""The processor, which takes a pulse through every step."""
