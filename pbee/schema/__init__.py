"""The keys of every kind of file, and their JSON Schema."""
