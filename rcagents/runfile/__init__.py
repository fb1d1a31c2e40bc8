"""The run file: its tables, its graphs, and what is said when one is wrong."""
