"""Random geometry maps: covariances, the Karhunen-Loève expansion and realisations."""
