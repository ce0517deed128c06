"""The paper: orders (Algorithm 1), rank (2), fusion (3), and the `HCLCE` estimator."""
