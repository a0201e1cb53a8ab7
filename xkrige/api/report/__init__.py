"""One HTML page by which a reviewer can judge a map."""
