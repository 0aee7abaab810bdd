"""A web page that shows what publishers send."""
