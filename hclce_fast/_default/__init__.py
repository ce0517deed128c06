"""The default method: its routes, the plan that chooses among them, and its estimator."""
