"""From a strategy to isometries, a measurement and an estimator."""
