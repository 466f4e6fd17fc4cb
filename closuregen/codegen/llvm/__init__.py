"""The LLVM target: a program as the text that the runtime compiles."""
