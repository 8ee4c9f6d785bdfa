"""Readers of demands as structural analysis programs write them."""
