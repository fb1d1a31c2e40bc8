"""From bytes to the cells of a text: its encoding, its separator, and where its table lies."""
