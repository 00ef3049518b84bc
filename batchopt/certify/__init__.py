"""Lower bounds on the cost over all structures and all settings."""

from batchopt.certify.certificate import Certificate, certify

__all__ = ["Certificate", "certify"]
