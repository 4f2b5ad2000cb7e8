"""Methods that only one thread at a time may run on an object.

Threads wait in a queue, and not on a lock. A lock is unfair: a thread that takes it
again and again, as a solve does, would keep the others out for ever.
"""

import collections
import functools
import os
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

_POLL_SECONDS = 0.0005
# For each object's id, the ids of the threads that want it. The first one has it.
_queues: dict[int, collections.deque[int]] = {}
if hasattr(os, "register_at_fork"):  # A child process has none of those threads.
    os.register_at_fork(after_in_child=_queues.clear)


def exclusive(method: Method) -> Method:
    """Makes a method wait until no other thread is in such a method of its object."""

    @functools.wraps(method)
    def waiting(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if (queue := _queues.get(id(self))) is None:
            queue = _queues.setdefault(id(self), collections.deque())
            weakref.finalize(self, _queues.pop, id(self), None)
        thread = threading.get_ident()
        is_nested = thread in queue
        try:
            if not is_nested:
                queue.append(thread)
            while queue[0] != thread:
                time.sleep(_POLL_SECONDS)
            return method(self, *arguments, **keywords)
        finally:
            if not is_nested:
                queue.remove(thread)

    return cast(Method, waiting)


def let_others_in(owner: Any) -> None:
    """Inside an `exclusive` method, lets each thread that is waiting go first."""
    if queue := _queues.get(id(owner)):
        queue.rotate(-1)
        while queue[0] != threading.get_ident():
            time.sleep(_POLL_SECONDS)
