"""Where the library tells of what it did unasked."""

import logging

logger = logging.getLogger("allocgym")
