"""The web monitor. It reads the store, and leaves every change to the hub.

The page polls for all that it shows. So the server keeps no state for a browser, a slow browser
delays only itself, and reconnecting is just polling again.
"""
