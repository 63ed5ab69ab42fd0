"""From a subaperture's images to the returns that stand out of them."""
