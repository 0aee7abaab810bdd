"""What every layer shares: argument checks, array types, the compiler wrapper and `Mode`."""
