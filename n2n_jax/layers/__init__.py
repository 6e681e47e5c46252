"""Network layers whose parameters carry logical axis names."""
