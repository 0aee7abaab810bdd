"""Signal processing that streams, records, orders, bearings and hum share, each operation written once."""
