"""Units of length, as files spell them."""

_SPELLINGS = {
    ("Å", 1e-10): ("å", "angstrom", "angstroms", "\\u00c5"),
    ("nm", 1e-9): ("nanometer", "nanometre"),
    ("µm", 1e-6): ("um", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"),
    ("mm", 1e-3): ("millimeter", "millimetre"),
    ("cm", 1e-2): ("centimeter", "centimetre"),
    ("inch", 0.0254): ("in", "inches"),
    ("ft", 0.3048): ("foot", "feet"),
    ("m", 1.0): ("meter", "metre"),
    ("km", 1e3): ("kilometer", "kilometre"),
}
METRES = dict(_SPELLINGS.keys())
_NAMES = {spelling: name for (name, _), spellings in _SPELLINGS.items() for spelling in (name.lower(), *spellings)}


def unit_called(text: object) -> str | None:
    """One of `METRES`; or None for pixels, degrees and whatever else is no known length."""
    word = (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip().lower()
    return _NAMES.get(word) or _NAMES.get(word.removesuffix("s") if len(word) > 3 else word)
