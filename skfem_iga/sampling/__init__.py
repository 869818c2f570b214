"""Parameter points, workers, and the propagation of uncertainty."""
