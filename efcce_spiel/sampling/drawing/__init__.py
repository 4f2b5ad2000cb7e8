"""Drawing samples: traversals, on a cache of the nodes that were met."""
