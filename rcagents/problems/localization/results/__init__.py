"""From fitted points to the result: errors, tracks, warnings and files."""
