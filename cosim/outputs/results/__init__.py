"""The results folder: who owns its files, moving them in, and opening them."""
