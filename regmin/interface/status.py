"""The import path of `Status` that stored pickles name."""

from ..stopping.status import Status

__all__ = ["Status"]
