"""The table that describes a cohort."""
