"""Rules about a signal's health, and the monitor that turns them into alarms."""
