"""Where the rows come from: memory or a scan, behind the one protocol in ``source``."""
