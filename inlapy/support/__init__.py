"""Array types, limits, memory, threads and progress: what every layer may use."""
