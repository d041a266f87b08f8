"""Ways to choose and weight the gauges that resemble a target."""
