"""The package's errors and its warning."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import cast


class BayesRelError(Exception):
    """A refusal, with its cause and remedy in the message."""


class InputError(BayesRelError, ValueError):
    """A file, a key or an argument cannot be used as given."""


class NoMaximumError(BayesRelError):
    """The likelihood has no finite maximum, so there is no point estimate."""


class BayesRelWarning(UserWarning):
    """Something that bears on a result. Results keep the same text in `.warnings`."""


class Note(str):
    """A warning that only says how something was read or done, and asks nothing of its reader.

    A warning in plain text is a caution: its reader should decide or change something.
    """


class FailedCheck(str):
    """A warning that a test of the sampler, the model or its forecasts has failed."""


def labelled(warning: str) -> str:
    labels = {Note: "Note", FailedCheck: "Warning, a check failed"}
    return f"{labels.get(type(warning), 'Warning')}: {warning}"


def led_by(place: object, warning: str) -> str:
    """The warning, of the same kind, after the name of what it concerns."""
    return type(warning)(f"{place}: {warning}")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any refusal raised inside with the file or key that it concerns."""
    try:
        yield
    except BayesRelError as error:
        raise type(error)(f"{place}: {error}") from None


def warn_caller(messages: Iterable[str]) -> None:
    """Warn from the line that called the public method."""
    for message in messages:
        warnings.warn(message, BayesRelWarning, stacklevel=3)


@contextmanager
def warnings_kept(kept: list[str]) -> Iterator[None]:
    """Add the package's warnings from inside to a result's list, in place of issuing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesRelWarning)
        yield
    for warning in caught:
        if warning.category is BayesRelWarning:
            kept.append(cast(Warning, warning.message).args[0])
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def and_listing(names: Iterable[object]) -> str:
    """Names for a sentence: "a, b and c"."""
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def first_of_rows(source: object, row: object, count: int) -> str:
    """Where a fault that `count` rows share is first seen."""
    others = f" (and {counted(count - 1, 'more row')})" if count > 1 else ""
    return f"{source}, row {row}{others}"


def counted(count: float, noun: str) -> str:
    """'1 failure', '2 failures'."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


class OutOfReachError(InputError):
    """An engine cannot take a system: the system is too large for it, or of another kind."""

    @property
    def cause(self) -> str:
        """The first sentence, without the remedies that follow it."""
        return str(self).partition(". ")[0].removesuffix(".") + "."
