"""From all rows to a coreset and its landmarks, and from their clusters back to all rows."""
