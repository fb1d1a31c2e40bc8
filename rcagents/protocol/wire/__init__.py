"""Messages, their bytes and topics, and their reliable delivery."""
