"""What the estimators share: three base classes, and mixins for their common methods."""
