"""From triangle and quadrilateral meshes to multipatch spline surfaces."""
