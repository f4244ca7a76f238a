"""The text of a file, in whichever usual encoding it was saved."""

import charset_normalizer

from bayes_rel.arguments import text
from bayes_rel.errors import InputError

# Text in these cannot be told for certain, so a note names them.
_GUESSED = {"cp1252": "Windows-1252", "cp949": "Korean (CP949)"}
# With ASCII among them, the library takes clean UTF-8 without weighing the others.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_GUESSED]
_NO_TEXT = (
    "this is not a workbook, or text in a usual encoding. Save it as CSV in UTF-8 or as .xlsx, or "
    "set encoding."
)


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    guess = None
    if encoding is None:
        # A table of codes may look like noise, and a study's `encoding` is not its own.
        match = charset_normalizer.from_bytes(
            content, cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False
        ).best()
        if match is None:
            raise InputError(_NO_TEXT)
        encoding, guess = match.encoding, _GUESSED.get(match.encoding)
    try:
        result = content.decode(text("encoding", encoding)).replace("\ufeff", "")
    except (LookupError, UnicodeError) as error:
        cause = "its text is not" if isinstance(error, UnicodeError) else "there is no encoding"
        raise InputError(f"{cause} {encoding}. Save it as UTF-8, or set encoding.") from None
    # DOS programs end a file with Ctrl-Z, and some exports pad it with zeros.
    result = result.rstrip("\x00\x1a")
    if "\x00" in result:
        raise InputError(_NO_TEXT)
    note = f"Read as {guess} text. If names look wrong, set encoding."
    return result, [note] if guess else []
