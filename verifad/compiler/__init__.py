"""Programs and tapes as instructions of a vector machine, which LLVM builds for this processor."""
