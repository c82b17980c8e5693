"""Every public call that reads rows, at three sizes."""
