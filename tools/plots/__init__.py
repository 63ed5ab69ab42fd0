"""Pictures of images and clouds, as files."""
