"""What a fitted regression says beyond its coefficients: joint tests, contrasts and means."""
