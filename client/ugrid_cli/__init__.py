"""The `ugrid` command."""
