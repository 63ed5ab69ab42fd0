"""The wire format: messages to frames and back, with no sockets. See docs/protocol.md."""
