"""The progress bar, on standard error."""

import sys
from typing import Any

from splitmc.run.record.record import Record

_FORM = "{desc} {percentage:3.0f}%|{bar}| {n:,}/{total:,} [{elapsed}<{remaining}{postfix}]"


class Progress:
    """Counts the steps of all chains together. `title` tells the runs of a batch apart."""

    def __init__(self, shown: bool, title: str = "") -> None:
        self._shown, self._title = shown, f"{title}: " if title else ""
        self._bar: Any = None

    def say(self, text: str) -> None:
        if self._shown:
            from tqdm import tqdm

            tqdm.write(self._title + text, sys.stderr)

    def update(self, record: Record) -> None:
        if not self._shown:
            return
        warmup, chains = record.options.warmup, record.chains
        done = sum(round(chain.share * warmup) + chain.draws for chain in chains)
        total = len(chains) * (warmup + record.options.draws)
        phase = "warm-up" if any(chain.share < 1 for chain in chains) else "sampling"
        text = f"{self._title}{record.options.sampler} {phase}"
        if self._bar is None:
            from tqdm import tqdm

            # A log file gets a line now and then, where a terminal gets a moving bar.
            live = sys.stderr.isatty() or "ipykernel" in sys.modules
            self._bar = tqdm(
                desc=text,
                total=total,
                initial=done,
                file=sys.stderr,
                bar_format=_FORM,
                mininterval=0.2 if live else 10,
                maxinterval=60,
                miniters=0,
                smoothing=0.1,
                dynamic_ncols=live,
            )
        self._bar.total = total
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(done - self._bar.n)

    def remark(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
