"""Speakers, files, pipes and sockets that take samples."""
