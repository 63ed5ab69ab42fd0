"""Both ends of the pulse link and of the downlink, over ZeroMQ."""
