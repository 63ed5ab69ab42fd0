"""What real radars get wrong: unequal antennas, and errors in their navigation."""
