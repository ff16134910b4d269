"""Two instances of one app under a mixed load, while things break around them."""
