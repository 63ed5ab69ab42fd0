"""Height maps as files: surfaces out, and DEMs in."""
