"""Fitting proportional hazards and predicting from them: the engine below every regression."""
