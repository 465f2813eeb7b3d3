"""The model-predictive core that counts vehicles by zone, energy level and slot. docs/zone-models.md states it."""
