"""What the operator must know at once. `rules` decides every alarm; the other modules watch and tell."""
