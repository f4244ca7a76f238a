"""All that touches the internals of Numba, LLVM or nutpie. Each file says why it has to."""
