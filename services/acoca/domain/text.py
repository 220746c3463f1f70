"""Decoding of the bytes that a user saved or sent into text."""

import codecs

from acoca.domain.errors import ConfigError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_SAMPLE_BYTES = 4096


def decode_text(data: bytes, name: str) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Every line end becomes `\\n`.

    A legacy code page cannot be told from another, so it is a `ConfigError` that calls the input `name`.
    """
    encoding = _encoding_of(data)
    try:
        return _tidy(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = _tidy(data[: error.start].decode(encoding)).count("\n") + 1
        cause = "it may be in a legacy code page" if encoding == "UTF-8" else "it may be cut off"
        raise ConfigError(
            f"{name}:{line}: this line is not valid {encoding}; {cause}. Save it as UTF-8.", line=line
        ) from None


def _tidy(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Text holds no NUL, so zero bytes are the high bytes of wide characters, and show their order.
    sample = data[:_SAMPLE_BYTES]
    zeros = [sample[place::4].count(0) for place in range(4)]
    if sum(zeros) * 8 <= len(sample):
        return "UTF-8"
    words = len(sample) // 4
    if words and zeros[3] == words and zeros[2] * 2 > words:
        return "UTF-32-LE"
    if words and zeros[0] == words and zeros[1] * 2 > words:
        return "UTF-32-BE"
    return "UTF-16-LE" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "UTF-16-BE"
