"""From a table to records: entries, matrices, range logs, samples and graphs."""
