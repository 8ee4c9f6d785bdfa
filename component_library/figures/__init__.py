"""Parameter tables for consequence models and inventory generators. They are not component libraries."""
