"""Graph and matrix formats, read by their specifications. The usual libraries misread ordinary files of each."""
