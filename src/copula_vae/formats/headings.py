"""What a column's heading, or a variable's name, proposes that it holds.

A heading is *sure* if it is one of the documented spellings. Any other only hints, through a word
or a unit in it, and the values have to bear it out.
"""

import re
from enum import StrEnum, auto
from typing import NamedTuple

from copula_vae.errors import InputError
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.formats.units import Quantity, split_unit, stated_degrees
from copula_vae.text import fold, quote


class Role(StrEnum):
    MEASUREMENT = auto()
    LABEL = auto()  # labels the surveys if no column is headed measurement
    TIMESTAMP = auto()
    TIME = auto()
    TEMPERATURE = auto()
    CONDITION = auto()  # another of the weather or the traffic, such as humidity
    MODE = auto()
    DAMPING = auto()
    FREQUENCY = auto()
    FREQUENCY_SD = auto()
    SHAPE = auto()  # readings whose sensors are named elsewhere
    SHAPE_SD = auto()
    SD = auto()  # of the column before it
    SENSOR = auto()  # one sensor's readings
    UNKNOWN_SENSOR = auto()
    SENSOR_NAMES = auto()
    X = auto()
    Y = auto()
    MODEL = auto()  # values that were not measured: a model's, or bounds
    REMARK = auto()
    UNUSED = auto()  # known, and of no use to a diagnosis
    OTHER = auto()


class Part(StrEnum):
    """Half of a complex number."""

    FIRST = auto()  # the real part or the magnitude
    IMAGINARY = auto()
    PHASE = auto()


class Heading(NamedTuple):
    role: Role
    sure: bool = False
    user_specified: bool = False  # with --columns
    number: int | None = None  # as in f2_hz or Mode 2
    sensor: int = -1
    quantity: Quantity | None = None  # of a frequency or its sd
    unit: str = ""
    part: Part | None = None
    whole: str = ""  # the heading without the word for its part
    problem: str = ""  # with an unknown sensor


QUALITY = ("damping_sd", "complexity", "mac")  # the last columns of the modes.csv of `identify`

# Sure headings are matched with everything but letters and digits taken out.
_KIND = "(?:natural|eigen|modal|angular|circular|circ|(?:un)?damped|measured|identified)"
_FREQUENCY = re.compile(
    rf"(?:mode(?P<before>\d+))?{_KIND}*(?:frequency|frequencies|freqs?|fn|f|omegan?|ωn?)"
    r"(?:mode)?(?P<after>\d*)(?:in)?"
    r"(?P<unit>hz|hertz|1s|khz|cyc(?:les)?s(?:ec)?|rad(?:ians)?(?:per)?(?:s|s1|sec|second)|)"
    r"(?P=unit)?"
)
_TEMPERATURE = re.compile(r"temp(?:eratures?)?(?:in)?(?:deg|degrees|o)?(c|celsius|f|k|)(?:deg)?\1?")
_SURE = {
    Role.MEASUREMENT: r"measurement(s|id|label|name|no|number)?",
    Role.LABEL: r"labels?|survey",  # not id, which often just counts the rows
    Role.MODE: r"modes?(id|no|nr|num|numbers?|order)?",
    Role.TIMESTAMP: r"(timestamps?|datetime|date)(utc|local)?",
    Role.TIME: r"time(utc|local|s|sec|seconds)?",
    Role.SHAPE: r"(mode)?shapes?|phi|[φϕ]",
    Role.SENSOR_NAMES: r"(sensor|channel|node|point|joint|dof)s?(id|names?|no|number|label)?",
    Role.X: r"(x|position|location|distance|chainage|xcoordinate)(m|mm|cm|ft)?",
    Role.Y: r"(y|ycoordinate)(m|mm|cm|ft)?",
    Role.REMARK: r"comments?|notes?|remarks?|warning|description",
    Role.CONDITION: r"condition",
    Role.UNUSED: r"ignore",
}

# Hints are looked for among a heading's words.
_SD = r"\b(sd|std|stdev|stddev|sigma|σ|uncertainty|standard dev\w*|cov|cv)\b|±|\+/-"
_FREQUENCY_WORD = (
    r"fr[eé](qu[eê]n|cuen|kv[eė]n|kan|kwen)|\b(freqs?|fn?)\b|частот|często|[频頻]率|振動数|周波数"
)
_SHAPE_WORD = r"\b(shapes?|phi|psi|[φϕψ]|eigenvectors?|displacement|value|reading)\b"
_DAMPING_WORD = r"damping|d[äa]mpf|amort|smorz|демпф|阻尼|減衰|\b(xi|zeta|ξ|ζ|damp)\b"
_NO_RATIO = r"decrem|dekrem|error|differen|\bn ?s\b"  # damping in another form
_CONDITION_WORD = (
    r"humid|feucht|humed|umid|влажн|[湿濕]度|\b(rh|rhum|rf tu)\b"
    r"|wind(?!ow)|\bgust|viento|\b(vento?|ws|wspd)\b"
    r"|traffic|verkehr|tr[aá]fi[ck]|vehic|\b(lorr|truck|pedestrian)|\brms\b"
    r"|\brain|precip|niederschl|snow|schnee|water level"
    r"|solar|radiation|irradia|strahlung|pressure|luftdruck"
)
_BEARING = r"\bdir\b|direc|richtung"  # an angle, on which no linear regression is possible
_HINTS = {
    Role.UNUSED: (
        rf"{_DAMPING_WORD}|\b(mac|mpc|mpd|mass|r?m[xyz])\b|complexity"
        r"|participat|differen|error|deviation|varian|sampl|resolution|band|range|filter|quality|status"
    ),
    Role.MODEL: (
        r"\b(modell?o?|modèle|fe[am]?|calc\w*|comput\w*|analyt\w*|numeri\w*|predict\w*|theor\w*"
        r"|design|limit|bound|ci|confidence|low(er)?|high|upper|min|max)\b|berechn|расч[её]т"
    ),
    Role.TEMPERATURE: r"temp[eé]r|\btemp\b|° ?[cf]\b|\bdeg ?[cf]\b|темп|sıcak|[温溫気]度|気温",
    Role.SHAPE: _SHAPE_WORD,
}
_QUANTITIES = {
    Quantity.EIGENVALUE: r"eigen(val|wert)|lambd|λ|(rad|omega|ω|\bw|s\)) ?squared",
    Quantity.KHZ: r"\bkhz\b",
    Quantity.RPM: r"\b[rc]pm\b",
    Quantity.HZ: r"\b(hz|hertz|гц|cyc|cycles|cps)\b",
    Quantity.RADIANS: r"\b(rad(ians)?|рад) ?(/|per|s)|omega|ω|angular|\bcirc|kreis|pulsa|\bwn\b",
    Quantity.MILLISECONDS: r"period.*\bms\b",
    Quantity.PERIOD: r"p[eé]r[ií]od|период|周期",
}
_PARTS = {
    Part.FIRST: r"re|real|mag|magnitude|amp|ampl|amplitude|abs|modulus|betrag|амплитуда",
    Part.IMAGINARY: r"im|imag|imaginary",
    Part.PHASE: r"ph|phases?|angle|arg|fase|faza|фаза",
}
_ANGLE_UNIT = re.compile(r"[(\[ _]*(?<![^\W_])(deg|degrees|rad|radians)\b[)\]]?|[(\[ ]*(°)[)\]]?")
_INSTRUCTION = re.compile(r"(.*?)=((?:rot_|lat_)?x ?=.*|[^=]*)")


def names_an_axis(text: str) -> bool:
    """Whether it is an FE program's heading for a direction, such as UZ or R2."""
    return bool(re.fullmatch(r"(sum ?)?[urt][xyz123]", fold(text)))


def names_a_condition(text: str) -> bool:
    """Whether a table of modes would keep a column under this heading as a condition."""
    words = _words(text)
    return not re.search(_SD, words) and _hinted(words).role is Role.CONDITION


class Vocabulary:
    """Reads headings for one bridge, with what the user said of them."""

    def __init__(self, names: SensorNames, options: ReadOptions) -> None:
        self.names, self.bridge, self.options = names, names.bridge, options
        self._seen: dict[str, Heading] = {}
        self._specified = dict(map(self._parse_meaning, options.columns or ()))

    def read(self, text: str, alias: str = "") -> Heading:
        """`alias` is another name by which --columns may know it, such as its column's letter."""
        if specified := self._specified.get(fold(text)) or self._specified.get(fold(alias)):
            return specified
        if text not in self._seen:
            self._seen[text] = _classify(text, self.names)
        return self._seen[text]

    def weigh(self, text: str) -> int:
        """The evidence, 0 to 2, that a cell's row is a header. A sensor may head a row too."""
        heading = self.read(text)
        if not heading.sure or heading.role is Role.SENSOR:
            return 0
        return 2 if heading.role in (Role.MODE, Role.X, Role.SENSOR_NAMES) else 1

    def _parse_meaning(self, entry: str) -> tuple[str, Heading]:
        match = _INSTRUCTION.fullmatch(entry)
        heading = _classify(match[2], self.names) if match else Heading(Role.OTHER)
        if not match or not match[1].strip() or heading.role in (Role.OTHER, Role.UNKNOWN_SENSOR):
            raise InputError(
                f"--columns cannot be {quote(entry)}. Write NAME=MEANING, where the meaning is "
                "ignore, a heading such as mode, frequency_hz, omega, period, eigenvalue, shape, "
                "condition or measurement, or one of the bridge's sensors."
            )
        return fold(match[1]), heading._replace(sure=True, user_specified=True)


def _classify(text: str, names: SensorNames) -> Heading:
    if (index := names.by_name(text)) is not None:
        return Heading(Role.SENSOR, True, sensor=index)
    words, unit = _words(text), fold(split_unit(text)[1])
    if heading := _documented(text, words, names):
        return heading
    is_named = names.by_name(split_unit(text)[0]) is not None
    if heading := _complex_half(text, unit if is_named else words, names):
        return heading
    numbers = re.findall(r"\d+", re.sub(r"[(\[].*", "", words))
    number = int(numbers[0][:9]) if len(numbers) == 1 else None
    if re.search(_SD, unit if is_named else words):
        return _deviation(words)._replace(number=number)
    try:
        is_position = names.knows(text) and text[:1].isdigit()
        if found := names.find(f"x={text}" if is_position else text):
            return Heading(Role.SENSOR, True, sensor=found.sensor, unit=found.unit)
    except UnknownSensor as error:
        return Heading(Role.UNKNOWN_SENSOR, number=number, problem=str(error))
    heading = _hinted(words)
    unit = stated_degrees(text) if heading.role is Role.TEMPERATURE else heading.unit or unit
    return heading._replace(number=number, unit=unit)


def _words(text: str) -> str:
    """Folded, and with spaces between the words of `lambdaExp`, `omega_n` and `f1`."""
    text = re.sub(r"\^ ?2|²|\*\*2|(?<=rad)2|(?<=sec)2|(?<=/s)2", " squared", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", text)
    return fold(text.replace("_", " "))


def _documented(text: str, words: str, names: SensorNames) -> Heading | None:
    letters = re.sub(r"\W", "", words)
    is_plain = not re.search(r"%|±|\+/-", words)
    match = _FREQUENCY.fullmatch(letters)
    if match and is_plain and not names.resembles_a_name(text):
        unit, number = match["unit"], match["before"] or match["after"]
        is_angular = unit[:3] == "rad" or (
            unit in ("", "1s") and re.search("omega|ω|angular|circ", letters)
        )
        quantity = Quantity.RADIANS if is_angular else Quantity.HZ
        return Heading(
            Role.FREQUENCY,
            True,
            number=int(number[:9]) if number else None,
            quantity=Quantity.KHZ if unit == "khz" else quantity,
        )
    if match := _TEMPERATURE.fullmatch(letters):
        return Heading(Role.TEMPERATURE, True, unit=match[1][:1])
    bare = re.sub(r"\W", "", re.sub(r"[(\[].*", "", words))
    role = next((role for role, pattern in _SURE.items() if re.fullmatch(pattern, bare)), None)
    if role is None or (role is Role.SHAPE and _complex_half(text, words, names)):
        return None
    unit = fold(split_unit(text)[1]) or (re.sub("^.*?(mm|cm|ft|)$", r"\1", bare))
    return Heading(role, True, unit=unit)


def _complex_half(text: str, words: str, names: SensorNames) -> Heading | None:
    """The heading of half a complex reading, as in `A2 (Re)` or `phase (deg)`."""
    for part, pattern in _PARTS.items():
        if not re.search(rf"\b({pattern})\b", words):
            continue
        angle = _ANGLE_UNIT.search(fold(text)) if part is Part.PHASE else None
        rest = fold(text).replace(angle[0], "") if angle else fold(text)
        rest = re.sub(rf"(?<![^\W\d_])({pattern})( part)?(?![^\W\d_])", "", rest)
        whole = re.sub(r"^\((.*)\)$", r"\1", re.sub(r"[(\[] *[)\]]", "", rest).strip(" _-.,:"))
        if whole == fold(text):  # the word was part of a longer one, as in phiRe
            whole = re.sub(rf"\b({pattern})\b", "", words).strip()
        heading = _classify(whole, names) if whole else Heading(Role.SHAPE)
        is_unknown = heading.role is Role.OTHER and not heading.number and part is Part.FIRST
        if is_unknown or heading.role is Role.CONDITION:
            return None
        unit = (angle[1] or "deg")[:3] if angle else heading.unit
        return heading._replace(part=part, whole=whole, unit=unit)
    return None


def _deviation(words: str) -> Heading:
    unit = "%" if "%" in words else "share" if re.search(r"\b(cov|cv)\b", words) else ""
    quantity = _quantity(words)
    if re.search(_FREQUENCY_WORD, words) or quantity:
        return Heading(Role.FREQUENCY_SD, quantity=quantity, unit=unit)
    if re.fullmatch(r"(mode )?shapes? (sd|std)\W*", words):
        return Heading(Role.SHAPE_SD, unit=unit)
    return Heading(Role.UNUSED if re.search(r"\w", re.sub(_SD, "", words)) else Role.SD, unit=unit)


def _hinted(words: str) -> Heading:
    """What a heading that is not documented suggests through its words and units."""
    role = next((role for role, pattern in _HINTS.items() if re.search(pattern, words)), Role.OTHER)
    quantity = _quantity(words) or (Quantity.HZ if re.search(_FREQUENCY_WORD, words) else None)
    if not quantity and not re.search(f"{_NO_RATIO}|{_BEARING}", words):
        is_measured = not re.search(_HINTS[Role.MODEL], words)
        if re.search(_DAMPING_WORD, words) and is_measured:
            return Heading(Role.DAMPING, unit="%" * bool(re.search("%|percent|pct", words)))
        if re.search(_CONDITION_WORD, words) and role in (Role.OTHER, Role.MODEL):
            return Heading(Role.CONDITION)
    if "%" in words or role is Role.UNUSED:
        # `Frequency (Hz), 95%` may yet be the only frequencies, and must not go unnoticed.
        return Heading(Role.MODEL if quantity else Role.UNUSED, quantity=quantity)
    is_frequency = quantity and role not in (Role.MODEL, Role.TEMPERATURE)
    return Heading(Role.FREQUENCY if is_frequency else role, quantity=quantity)


def _quantity(words: str) -> Quantity | None:
    return next((q for q, pattern in _QUANTITIES.items() if re.search(pattern, words)), None)
