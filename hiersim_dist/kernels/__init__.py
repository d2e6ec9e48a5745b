"""Per-path arithmetic and the CPU and CUDA loops around it."""
