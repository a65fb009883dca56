"""The views that the user has saved for presenting. They lie in ``Workspace.view``, so they are saved with the work."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from engine.errors import InputError
from engine.exporting.presentation.slides import Slide, new_key
from pages.components.state.workspace import Workspace

MOST_VIEWS = 30


@dataclass
class Sequence:
    """The views in order, and the one that is open. Each change is stored at once."""

    work: Workspace
    slides: list[Slide]
    place: int = 0
    is_saved: bool = True
    """False while the only view is a draft."""
    unreadable: int = 0
    """How many views of a project file made no sense."""

    @classmethod
    def of(cls, work: Workspace, draft: Slide | None = None) -> Sequence:
        """Return the saved views or, if there are none, the draft. The first change saves it."""
        records = work.view.get("slides", [])
        records = records if isinstance(records, list) else [records]
        slides: dict[str, Slide] = {}
        for record in records[:MOST_VIEWS]:
            with suppress(InputError):
                slide = Slide.read(record)
                slides.setdefault(slide.key, slide)
        unreadable = len(records) - len(slides)
        if not slides:
            return cls(work, [] if draft is None else [draft], is_saved=False, unreadable=unreadable)
        sequence = cls(work, list(slides.values()), unreadable=unreadable)
        sequence.place = sequence._place_of(work.view.get("slide")) or 0
        return sequence

    @property
    def current(self) -> Slide:
        return self.slides[self.place]

    def open(self, key: str) -> None:
        place = self._place_of(key)
        if place is not None:
            self.place = place
            self.work.view["slide"] = key

    def add(self, slide: Slide) -> None:
        """Put a view after the open one, and open it."""
        if len(self.slides) < MOST_VIEWS:
            self.place += 1
            self.slides.insert(self.place, replace(slide, key=new_key()))
        self.store()

    def change(self, key: str, /, **changes: Any) -> None:
        self.slides = [replace(slide, **changes) if slide.key == key else slide for slide in self.slides]
        self.store()

    def move(self, step: int) -> None:
        slide = self.slides.pop(self.place)
        self.place = min(max(self.place + step, 0), len(self.slides))
        self.slides.insert(self.place, slide)
        self.store()

    def remove(self) -> None:
        del self.slides[self.place]
        self.place = min(self.place, len(self.slides) - 1)
        self.store()

    def store(self) -> None:
        self.work.view["slides"] = [slide.record() for slide in self.slides]
        self.work.view["slide"] = self.current.key if self.slides else None

    def _place_of(self, key: object) -> int | None:
        return next((place for place, slide in enumerate(self.slides) if slide.key == key), None)
