"""Agents that keep their own decisions, and share only limits."""
