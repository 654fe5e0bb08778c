"""The web monitor. It reads the store, and sends the hub nothing but labels.

The page polls for all that it shows. So the server keeps no state for a browser, a slow browser
delays only itself, and reconnecting is just polling again.
"""
