"""Jobs in Redis. The only code that knows its keys and RQ's queue; jobs.lua lists them."""

from .connection import StoreUnavailable
from .store import Admission, Store, Terms

__all__ = ["Admission", "Store", "StoreUnavailable", "Terms"]
