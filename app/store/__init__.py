"""Every Redis key and stored format. docs/storage.md describes them."""
