"""Self-play, and the running of it: stopping, threads and checkpoints."""
