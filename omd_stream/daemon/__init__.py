"""Joining a source, the engine and the outputs, as a config describes them."""
