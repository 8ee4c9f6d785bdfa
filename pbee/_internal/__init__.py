"""Infrastructure of the core and the built-in plugins. These names are undocumented and may change."""
