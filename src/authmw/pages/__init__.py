"""The templates, the stylesheet, and the words that people read."""
