"""The work behind `metrics`."""
