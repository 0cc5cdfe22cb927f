"""Every setting, once: config keys, flags, keyword arguments and their reference page."""
