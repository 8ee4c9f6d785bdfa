"""The built-in plugins: one directory for each stage or feature, and one published method a file."""
