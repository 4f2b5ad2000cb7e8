"""The `efcce-spiel` command."""
