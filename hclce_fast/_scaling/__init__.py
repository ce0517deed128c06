"""From all rows to a sample and its landmarks, and from their clusters back to all rows."""
