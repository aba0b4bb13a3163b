"""Vector instructions (`simd`), the functions and `tables` written in them, and their `native` code."""
