"""Lets these tests import this tree's package, on the library that was built for it."""

import ctypes
import sys

from support.python_package import LIBRARY, PACKAGE_PATH

ctypes.CDLL(str(LIBRARY))
sys.path.insert(0, str(PACKAGE_PATH))
