"""The method `positions`: robust fitting of points to ranges, each point kept by its own node."""
