"""`rcagents run`: every agent and the coordinator on this machine."""

from rcagents.launch.run import launch

__all__ = ["launch"]
