"""The built-in reader plugins, one format a module."""
