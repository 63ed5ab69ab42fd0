"""Floor plans from two circular passes, through the walls (Ertin and Moses)."""
