"""What is made from points and subapertures: scatterers, pictures, scattering centers and floor plans."""
