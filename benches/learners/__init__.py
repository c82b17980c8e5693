"""BoostedHazards beside other learners: accuracy, calibration and time."""
