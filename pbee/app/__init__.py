"""The local page of `pbee app`. It edits a study's file, and shows what the Python interface returns for it."""
