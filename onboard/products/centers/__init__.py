"""Attributed scattering centers: what each return is, as well as where."""
