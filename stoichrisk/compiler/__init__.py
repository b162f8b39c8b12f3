"""Turns arithmetic written in Python into vectorised machine code, through LLVM."""
