"""Stations, other points, regions and surfaces, as read from the user's files."""
