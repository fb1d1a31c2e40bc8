"""A module for each file format, which turns a file into a table or a graph."""
