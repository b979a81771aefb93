"""These are the pieces that the adapters share when they write a user's call out again."""
