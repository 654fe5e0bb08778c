"""The functions for a whole recording, as a researcher calls them from a script or a notebook."""
