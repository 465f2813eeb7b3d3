"""The interconnection study: how many vehicles a feeder hosts under each kind of connection, and what to upgrade."""
