"""A matching pursuit of AM-FM tracks, for modes that sweep, cross or lie close in a short record."""
