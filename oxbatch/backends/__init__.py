"""Where the kernels run: choosing a back end, testing cards, and compiling once."""
