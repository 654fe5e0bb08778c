"""The server: the hub, its store, the stage processes, the cluster and the web monitor."""
