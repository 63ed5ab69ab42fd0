"""From a pair of images to 3D points: the m1 and m3 tests, height, and refocusing."""
