"""Superset's settings for the tests."""

import os

SECRET_KEY = "only-for-a-throwaway-server-on-loopback"
SQLALCHEMY_DATABASE_URI = f"sqlite:///{os.environ['SUPERSET_HOME']}/superset.db?timeout=120"
SUPERSET_WEBSERVER_TIMEOUT = 600

# The package's pages were built with a tracking pixel, which SCARF_ANALYTICS no longer removes.
TALISMAN_CONFIG = {
    "content_security_policy": {
        "default-src": ["'self'", "blob:", "data:"],
        "style-src": ["'self'", "'unsafe-inline'"],
        "script-src": ["'self'", "'strict-dynamic'"],
    },
    "content_security_policy_nonce_in": ["script-src"],
    "force_https": False,
    "session_cookie_secure": False,
}
