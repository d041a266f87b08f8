"""Ways to carry what the gauges know to a target."""
