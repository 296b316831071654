"""From a config's text and overrides to checked options and plugins."""
