"""Positions of nodes from the ranges measured between them."""
