"""Asyncio services: they connect the state machines to a broker, a clock and a disk."""
