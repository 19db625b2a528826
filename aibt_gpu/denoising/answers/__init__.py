"""Questions about a result. They are answered from its draws, which are made again as they are needed."""
