"""One adapter per library, with one function per job, named as the job with ``_`` for ``-``.

The function takes the workload, does what is not to be timed, and returns the call to time. That
call returns the estimates in cuminc's order: by cause, then by term or horizon.
"""
