"""Motion models, aids, the window and the Navigator."""
