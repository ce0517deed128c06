"""The timing cases, and their asv suite. asv imports this folder alone, without its parent."""
