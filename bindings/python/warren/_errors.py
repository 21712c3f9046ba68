"""The exception for each of the library's error codes."""

import ctypes
import errno

from ._c import lib

# Those that some caller looks for.
NO_DIRECT_PATH = 3
BOOTSTRAP_FAILED = 7
TRANSFER_FAILED = 14
RECORD_NOT_FOUND = 109

_SYSTEM = 110
# An ID, an address, too little work, a code, an argument, and the size of a message.
_BAD_VALUES = {8, 9, 10, 15, 100, 106}
_OS_ERRORS: dict[int, tuple[type[OSError], int]] = {
    1: (ConnectionError, errno.EHOSTDOWN),  # PEER_NOT_FOUND
    2: (ConnectionError, errno.EHOSTUNREACH),  # PEER_UNREACHABLE
    NO_DIRECT_PATH: (ConnectionError, errno.EHOSTUNREACH),
    4: (ConnectionError, errno.EACCES),  # AUTHENTICATION_FAILED
    5: (ConnectionRefusedError, errno.ECONNREFUSED),  # SERVICE_NOT_FOUND
    6: (ConnectionError, errno.ENOBUFS),  # LIMIT_REACHED
    BOOTSTRAP_FAILED: (ConnectionError, errno.ENETUNREACH),
    11: (OSError, errno.EBADMSG),  # STATE_DAMAGED
    12: (ConnectionError, errno.EPROTO),  # PROTOCOL_VIOLATION
    13: (ConnectionRefusedError, errno.EPERM),  # REFUSED
    TRANSFER_FAILED: (OSError, errno.EIO),
    16: (ConnectionError, errno.EHOSTDOWN),  # CODE_NOT_FOUND
    101: (ConnectionAbortedError, errno.ECONNABORTED),  # BAD_HANDLE
    102: (ConnectionAbortedError, errno.ECONNABORTED),  # CANCELLED
    103: (TimeoutError, errno.ETIMEDOUT),
    104: (ConnectionResetError, errno.ECONNRESET),
    105: (BrokenPipeError, errno.EPIPE),
    107: (OSError, errno.EADDRINUSE),
}


def exception(code: int, text: bytes = b"", system_error: int = 0) -> Exception:
    words = (text or lib.warren_error_text(code)).decode(errors="replace")
    if code in _BAD_VALUES:
        return ValueError(words)
    if code == _SYSTEM and system_error:
        return OSError(system_error, words)
    kind, number = _OS_ERRORS.get(code, (OSError, errno.EIO))
    return kind(number, words)


def check(code: int) -> None:
    """Raises the failure of the call that this thread has just made."""
    if code > 0:
        system_error = ctypes.get_errno()
        raise exception(code, lib.warren_last_error(), system_error)


def closed(what: str) -> ConnectionAbortedError:
    return ConnectionAbortedError(errno.ECONNABORTED, f"the {what} is closed")
