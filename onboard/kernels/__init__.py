"""What the compiled kernels are made of: the compiler's options, vectors, the FFT and threads."""
