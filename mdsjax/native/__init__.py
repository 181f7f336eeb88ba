"""C++ kernels for the CPU, and their binding. Each has its definition in JAX. Internal."""
