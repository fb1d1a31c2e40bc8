"""When a run ends, and what is then proven."""
