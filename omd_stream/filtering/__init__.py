"""Keeping or removing parts of a stream: samples in, samples out."""
