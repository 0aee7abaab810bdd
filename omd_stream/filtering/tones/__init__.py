"""Taking out hum and whistles: each is fitted as an AM-FM tone, and subtracted."""
