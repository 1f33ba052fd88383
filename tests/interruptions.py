"""Commands that are stopped at a chosen moment. Each runs in a fork, which costs no imports."""

import errno
import os
import resource
import signal
import sys
import traceback
import warnings
from hashlib import sha256
from itertools import count

_WRITING = os.O_WRONLY | os.O_RDWR


def kill(event):
    os.kill(os.getpid(), signal.SIGKILL)


def ctrl_c(event):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    signal.raise_signal(signal.SIGINT)


def full_disk(event):
    """It stays full, so cleaning up can make no file either."""

    def refuse(event, arguments):
        if event == "os.mkdir" or (event == "open" and arguments[2] & _WRITING):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(refuse)
    if event in ("open", "os.mkdir", "os.rename"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def short_write(event):
    """From now on, the system takes only a file's first kilobytes, as a disk does that fills up."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))


def forked(work):
    """The exit status of a process that calls `work`: negative for a signal, 70 for a traceback."""
    return ended(started(work))


def ended(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def started(work):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child:
        return child
    status = 70
    try:
        work()
        status = 0
    except SystemExit as stopped:
        status = stopped.code
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status)


def stopped(work, interruption, at, naming=""):
    """Like `forked`, but interrupted just before change number `at` to a path with `naming`."""

    def watched():
        changes = count()

        def watch(event, arguments):
            opens = event == "open" and arguments[2] & _WRITING
            alters = opens or event in ("os.mkdir", "os.rename", "os.remove", "os.rmdir")
            if alters and naming in str(arguments[0]) and next(changes) == at:
                interruption(event)

        sys.addaudithook(watch)
        work()

    return forked(watched)


def file_hashes(root):
    """Every file's hash, with the folder's own path left out of those that state it."""
    files = (path for path in root.rglob("*") if path.is_file())
    return {
        str(file.relative_to(root)): sha256(file.read_bytes().replace(bytes(root), b"")).hexdigest()
        for file in files
    }
