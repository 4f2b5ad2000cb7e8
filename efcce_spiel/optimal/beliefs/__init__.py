"""The correlation DAG, on which a mediator can learn in a game with hidden chance."""
