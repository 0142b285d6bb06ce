"""One HTML file that shows a whole result, and needs no network."""
