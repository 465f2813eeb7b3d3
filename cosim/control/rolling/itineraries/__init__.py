"""The window for a real day: each vehicle takes one itinerary, and most passengers are only expected."""
