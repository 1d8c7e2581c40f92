"""Warnings as values. Logic reads their kind and facts, never their words."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import Any


class Kind(Enum):
    """Calling one makes a notice: `Kind.DROPPED("Stream {index} is dropped.", index=2)`."""

    DROPPED = auto()  # Something that the input has is not in the output.
    CHANGED = auto()  # It is there in another form: encoded again, padded, deinterlaced or retimed.
    ASSUMED = auto()  # The input is silent or contradicts itself, so a guess was made.
    DAMAGED = auto()
    IGNORED = auto()  # An option has no effect on this job.
    FALLBACK = auto()  # A slower or rougher way was taken.
    ADVICE = auto()  # The job was done as asked, which may not be what was meant.

    def __call__(self, template: str, /, **facts: object) -> Notice:
        return Notice(self, template, facts)


class Notice(str):
    """It is also its own text, as the command line words it, since callers and reports take strings.

    The template is our words, and whatever comes from a user or a file is a fact. `summary` marks a notice that a
    healthy file gives, and which a batch therefore only counts.
    """

    kind: Kind
    template: str
    facts: dict[str, object]
    summary: str

    def __new__(cls, kind: Kind, template: str, facts: dict[str, object], summary: str = "") -> Notice:
        notice = super().__new__(cls, template.format_map(facts))
        notice.kind, notice.template, notice.facts, notice.summary = kind, template, facts, summary
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.kind, self.template, self.facts, self.summary)

    def routine(self, summary: str = "") -> Notice:
        return Notice(self.kind, self.template, self.facts, summary or str(self))

    def reworded(self, reword: Callable[[str], str]) -> Notice:
        """With another template, such as one that names keywords in place of flags."""
        return Notice(self.kind, reword(self.template), self.facts, self.summary)


Warn = Callable[[Notice], None]
