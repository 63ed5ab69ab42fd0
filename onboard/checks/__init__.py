"""Recognizes the usual mistakes in pulses from a new radar, and names them. No check changes a pulse."""
