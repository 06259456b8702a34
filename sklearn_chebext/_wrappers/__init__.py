"""What it takes to carry a range through scikit-learn's wrappers without making it untrue."""
