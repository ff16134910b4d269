"""The page that walks through the demo. It plays the gateway and every other outside party."""
