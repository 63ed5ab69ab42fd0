"""What is kept on the disk besides points: recordings, and the budget that they share with the journal."""
