"""What a person runs: the command line, the ground station and the benchmarks."""
