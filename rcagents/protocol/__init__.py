"""Agent and coordinator as state machines: events in, actions out. See docs/protocol.md."""
