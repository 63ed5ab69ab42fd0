"""A recorder's own files, as a flight.toml describes them. See docs/your-own-radar.md."""
