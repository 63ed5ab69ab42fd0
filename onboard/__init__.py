"""The radar mathematics and the types it works on. Arrays in, arrays out."""
