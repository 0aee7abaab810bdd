"""Running the engine and the rules over many recordings."""
