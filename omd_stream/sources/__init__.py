"""Devices, pipes and file players that deliver samples."""
