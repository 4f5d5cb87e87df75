"""The estimation core: named states that come and go, updates and the smoother."""
