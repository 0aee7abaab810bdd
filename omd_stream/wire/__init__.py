"""ZeroMQ: the messages, the publisher and the subscriber."""
