"""What compiled code on the host is made with: a language for vector kernels, scalar kernels, and memory."""
