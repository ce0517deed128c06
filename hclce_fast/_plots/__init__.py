"""The drawing behind `plot`."""
