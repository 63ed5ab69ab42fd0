"""The ground's height, from the same images as the points."""
