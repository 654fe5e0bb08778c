"""The monitor in the browser. It reads the store, and tells the hub only of labels.

The page asks for all that it shows, several times a second. So the server keeps nothing for a
browser, a slow one costs only its own requests, and reconnecting is asking again.
"""
