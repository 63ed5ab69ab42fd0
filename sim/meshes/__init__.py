"""From triangle meshes to scattering centers. A mesh is an array [triangle, corner, 3] in meters.

Nothing here relies on the winding of the triangles or on a mesh being closed. Every face, edge and
corner is taken to have two sides, and shadowing removes the side that lies inside a solid.
"""
