"""Sessions, and the routes by which a browser signs in and out."""
