"""Statistics on plain arrays: no file, CRS or table is known here."""
