"""Every user's workspace, by its key. A workspace outlives its browser session, and ends when it is abandoned.

A background thread files the results of jobs that no tab is waiting for, saves work, and closes what has expired.
"""

from __future__ import annotations

import atexit
import gc
import logging
import threading
import time
from dataclasses import dataclass, field

from engine.errors import InputError
from pages.components.state import internals, saved_work
from pages.components.state.jobs import QUEUE
from pages.components.state.keeping_rules import KeepingRules
from pages.components.state.saved_work import SavedWork, Summary
from pages.components.state.workspace import Workspace

_SECONDS_BETWEEN_ROUNDS = 2.0
_LONGEST_ROUND = 60.0
"""A longer pause means that this computer slept, which is not the user's absence."""
_SECONDS_TO_UNWATCHED = 15.0
_SECONDS_FOR_EMPTY = 900.0
_SECONDS_TO_RETRY = 30.0
_SECONDS_BETWEEN_CLEARINGS = 3600.0

_log = logging.getLogger("areawise")


@dataclass(eq=False)
class _Kept:
    work: Workspace
    saved: SavedWork | None
    unseen_seconds: float = 0.0
    seconds_to_retry: float = 0.0
    lock: threading.RLock = field(default_factory=threading.RLock)
    """Held while the background thread changes the workspace, so that a returning tab waits for it."""


class Keeper:
    """A method that takes ``private`` touches the disk only for a user who sits at this computer."""

    def __init__(self, rules: KeepingRules) -> None:
        self.rules = rules
        self._kept: dict[str, _Kept] = {}
        self._opening = threading.Lock()
        self._stopped = threading.Event()
        self._seconds_to_clearing = 0.0

    def new(self, *, private: bool) -> Workspace:
        work = Workspace(key=saved_work.new_key())
        self._kept[work.key] = _Kept(work, self._saved(work.key, private))
        return work

    def find(self, key: object, *, private: bool) -> Workspace | None:
        """Return the work with this key, from memory or else from disk, or None if there is none."""
        if not isinstance(key, str) or not saved_work.is_key(key):
            return None
        with self._opening:
            kept = self._kept.get(key)
            if kept is not None:
                self.seen(kept.work)
                if not kept.work.is_closed:
                    return kept.work
            saved = self._saved(key, private)
            if saved is None or not saved.exists():
                return None
            work = Workspace(key=key)
            saved.load_into(work)
            self._kept[key] = _Kept(work, saved)
            return work

    def seen(self, work: Workspace) -> None:
        """Note that a tab shows this work."""
        if kept := self._kept.get(work.key):
            with kept.lock:
                kept.unseen_seconds = 0.0

    def is_saved(self, work: Workspace) -> bool:
        kept = self._kept.get(work.key)
        return kept is not None and kept.saved is not None

    def recent(self, *, private: bool) -> list[Summary]:
        """Return the work saved on this computer. Work in memory is never listed."""
        return saved_work.recent(self.rules.folder) if private and self.rules.folder else []

    def set_aside(self, work: Workspace) -> None:
        """Leave the work as it stands among the recent, because other work is about to take its place."""
        kept = self._kept.get(work.key)
        if kept is not None and kept.saved is not None:
            self._save(kept)
            try:
                kept.saved.set_aside()
            except OSError:
                _log.exception("Could not keep the earlier work.")

    def forget(self, key: str, *, private: bool) -> None:
        """Remove work from disk and memory, and cancel its jobs."""
        if not saved_work.is_key(key):
            return
        with self._opening:
            kept = self._kept.get(key)
            saved = self._saved(key, private) if kept is None else kept.saved
            if saved is not None:
                try:
                    saved.forget()
                except OSError as error:
                    raise InputError(f"Cannot delete {saved.folder}: {error.strerror}. Delete it by hand.") from error
            if kept is not None:
                self._close(key, kept)

    def tend(self, seconds: float) -> None:
        """Make one round, this many seconds after the last."""
        for key, kept in list(self._kept.items()):
            try:
                self._tend(key, kept, seconds)
            except Exception:
                _log.exception("Could not look after a workspace.")
        self._seconds_to_clearing -= seconds
        if self._seconds_to_clearing <= 0 and self.rules.folder is not None:
            self._seconds_to_clearing = _SECONDS_BETWEEN_CLEARINGS
            saved_work.remove_old(self.rules.folder, set(self._kept))

    def start(self) -> None:
        threading.Thread(target=self._make_rounds, name="areawise-keeper", daemon=True).start()
        atexit.register(self.stop)

    def stop(self) -> None:
        """Save everything, and cancel every job."""
        if self._stopped.is_set():
            return
        self._stopped.set()
        try:
            for kept in list(self._kept.values()):
                kept.work.file_results()
                self._save(kept)
        finally:
            QUEUE.cancel_all()

    def _make_rounds(self) -> None:
        last = time.monotonic()
        while not self._stopped.wait(_SECONDS_BETWEEN_ROUNDS):
            now = time.monotonic()
            self.tend(min(now - last, _LONGEST_ROUND))
            last = now
            internals.drop_expired_sessions()

    def _tend(self, key: str, kept: _Kept, seconds: float) -> None:
        work = kept.work
        with kept.lock:
            kept.unseen_seconds += seconds
            if kept.unseen_seconds > _SECONDS_TO_UNWATCHED:
                work.file_results()
        kept.seconds_to_retry -= seconds
        if kept.seconds_to_retry <= 0:
            self._save(kept)
        allowed_seconds = _SECONDS_FOR_EMPTY if work.is_empty() else 3600 * self.rules.expire_hours
        with kept.lock:
            if kept.unseen_seconds < allowed_seconds:
                return
            if work.save_failure:  # this is its only copy, on its owner's own computer
                work.cancel_all()
            else:
                self._close(key, kept)

    def _close(self, key: str, kept: _Kept) -> None:
        was_empty = kept.work.is_empty()
        kept.work.close()
        if self._kept.get(key) is kept:
            del self._kept[key]
        if not was_empty:
            kept.saved = None  # it holds the objects that it last wrote
            gc.collect()  # an idle process would never do so by itself

    def _saved(self, key: str, private: bool) -> SavedWork | None:
        return SavedWork(self.rules.folder, key) if private and self.rules.folder else None

    def _save(self, kept: _Kept) -> None:
        saved = kept.saved
        if saved is None:
            return
        try:
            saved.save(kept.work)
        except Exception as error:
            is_expected = isinstance(error, OSError | InputError | MemoryError)
            if not is_expected and not kept.work.save_failure:
                _log.exception("Could not save work.")
            reason = getattr(error, "strerror", None) or (is_expected and str(error)) or type(error).__name__
            kept.work.save_failure = f"Your work could not be saved in {self.rules.folder} ({reason})."
            kept.seconds_to_retry = _SECONDS_TO_RETRY
        else:
            kept.work.save_failure = ""


_keeper: Keeper | None = None
_starting = threading.Lock()


def keeper() -> Keeper:
    """Return this process's keeper, which the first call starts."""
    global _keeper
    with _starting:
        if _keeper is None:
            _keeper = Keeper(KeepingRules.from_environment())
            _keeper.start()
        return _keeper
