"""Which delays and hidden states the log allows: ARX models, Kalman filters, and the search."""
