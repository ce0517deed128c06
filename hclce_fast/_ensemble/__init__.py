"""A few weighted rows that stand for all, what they say, and the rule that labels the rest."""
