"""From a run file to agents and their records."""
