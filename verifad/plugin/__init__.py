"""The plugin framework: hook specifications, the registry, and what plugins are made of."""
