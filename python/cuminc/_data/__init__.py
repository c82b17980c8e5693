"""From a user's columns to a cohort on a time grid."""
