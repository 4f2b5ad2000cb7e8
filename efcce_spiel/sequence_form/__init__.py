"""The adapter: from a game to flat arrays, and policies in and out of them."""
