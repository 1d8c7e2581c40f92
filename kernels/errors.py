"""The one family of errors, kept in the lowest layer so that every layer may raise it.

A message is one or two lines that name the file, the cause and the remedy.
"""


class TonestreamError(Exception):
    """Any failure that Tonestream reports."""


class UsageError(TonestreamError, ValueError):
    """The call is wrong: an unknown name, a value out of range, or options that conflict."""


class InputError(TonestreamError):
    """An input is missing, unreadable or of a kind that cannot be converted."""


class OutputError(TonestreamError):
    """An output cannot be written, or would replace a file."""


class BackendError(TonestreamError):
    """The back end that was asked for cannot run here."""
