"""What a run needs of the places where its tasks are done."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future

from splitmc.run.workers.shipping import Reply

HERE = "this thread"
THREADS = "threads of this process"


class Pool:
    """Places, each with room for some tasks at a time. Several runs may share one pool.

    `chains` is a run's number of Markov chains, or None for independent draws.

    Attributes:
        optional: Whether the user left the workers to us, so that this process may stand in.
        remote: Whether workers may fall silent without dying.
        retired: The tokens of finished runs, which workers may forget.
    """

    optional = False
    remote = False

    def __init__(self) -> None:
        self.busy: Counter[Hashable] = Counter()
        self.lock = threading.RLock()
        self.retired: deque[str] = deque(maxlen=32)

    def check(self) -> None:
        """Refuse workers that cannot serve, before any time is spent on a set-up."""

    def prepare(self, chains: int, module: str) -> None:
        """Get ready for Markov chains whose kernel lives in `module`, during its set-up."""

    def places(self, chains: int | None) -> dict[Hashable, int]:
        """The room at each place."""
        raise NotImplementedError

    def width(self, chains: int | None) -> int:
        """How many tasks can run at once."""
        return sum(self.places(chains).values())

    def processes(self, chains: int | None) -> int:
        """How many stand behind one place. Each needs the kernel once."""
        return 1

    def submit(self, place: Hashable, call: Callable[[], Reply]) -> Future[Reply]:
        raise NotImplementedError

    def cancel(self, future: Future[Reply]) -> None:
        """Give a task up."""

    def recover(self, place: Hashable, error: BaseException) -> None:
        """Prepare for another try after a task was lost, or raise if there can be none."""
        raise error

    def retire(self, token: str) -> None:
        self.retired.append(token)

    def close(self) -> None:
        """Stop whatever the pool has started."""
