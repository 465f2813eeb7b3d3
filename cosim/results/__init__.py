"""The results folder: writing it as a run goes, opening it, and summing it up."""
