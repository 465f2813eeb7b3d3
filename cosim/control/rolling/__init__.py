"""The rolling-horizon MISOCP over individual vehicles."""
