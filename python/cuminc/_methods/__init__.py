"""Public methods that several estimators have. Each class lists those that it takes, by assignment."""
