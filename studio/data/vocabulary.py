"""The words that labs put in the names of columns."""


def _words(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}


QUANTITY_WORDS = _words(
    {
        "voltage": "v u volt volts voltage voltages spannung tension tensão tensao tensión tensione voltaje "
        "potential ewe dcv napięcie напряжение",
        "current": "i curr cur current currents amp amps ampere amperes strom stromstärke courant corriente "
        "corrente intensité prąd ток",
        "current density": "j stromdichte",
    }
)
# Besides these abbreviations, every terminal in the table of devices is known by its own name.
TERMINAL_WORDS = _words(
    {
        "gate": "g gate bg tg fg lg wl backgate topgate grille",
        "drain": "d drain bl",
        "source": "s source sl",
        "bulk": "b bulk body sub subs substrate well",  # B is the base where there is a collector or emitter.
        "anode": "a an anode p",
        "cathode": "k cath cathode kathode n",
        "base": "base basis",
        "collector": "c coll collector kollektor",
        "emitter": "e emitter",
    }
)
PAIRS = {
    **dict.fromkeys(("gs", "bgs", "tgs"), ("gate", "source")),
    "sg": ("source", "gate"),
    "gd": ("gate", "drain"),
    "gb": ("gate", "bulk"),
    "ds": ("drain", "source"),
    "sd": ("source", "drain"),
    "bs": ("bulk", "source"),
    "sb": ("source", "bulk"),
    "be": ("base", "emitter"),
    "eb": ("emitter", "base"),
    "ce": ("collector", "emitter"),
    "ec": ("emitter", "collector"),
    "cb": ("collector", "base"),
    "bc": ("base", "collector"),
    "ak": ("anode", "cathode"),
}
PROGRAMMED = {
    "set",
    "setpoint",
    "programmed",
    "prog",
    "force",
    "forced",
    "target",
    "sourced",
    "src",
    "control",
    "nominal",
    "setting",
}
# Words that say nothing of which reading a column holds.
FILLER = {
    *("meas", "measured", "measure", "measurement", "read", "reading", "sense", "applied", "app", "bias"),
    *(
        "ab",
        "dc",
        "smu",
        "smua",
        "smub",
        "ch",
        "channel",
        "back",
        "top",
        "to",
        "diode",
        "device",
        "dut",
        "led",
    ),
    *("f", "forward", "fwd", "rev", "reverse", "backward", "sweep", "value", "data", "cell", "pv", "avg"),
    "psu",
    *("mean", "keithley", "dark", "light", "illuminated", "out", "output", "total", "electric", "electrical"),
}
# Words that mark a column as worked out from a reading, or as a setting.
DERIVED = {"abs", "absolute", "sqrt", "log", "ln", "lg10", "norm", "normalized", "per", "range", "limit"}
DERIVED |= {"compliance", "err", "error", "std", "stdev", "sigma", "fit", "noise", "step", "unit", "gain"}
DERIVED |= {"uncertainty", "unc", "delta", "stddev", "sem", "fehler", "flag"}
DERIVED |= {"incertitude", "incertidumbre", "incerteza", "unsicherheit", "erreur", "errore"}
OTHER_NAMES = {
    "frequency": r"f|f ab|freq|frequency|frequenz|fréquence|frequence|frecuencia",
    "time": r"(?:.* )?(?:time|zeit|temps|tiempo)(?: \d+)?|timestamp|seconds",
    "temperature": r"(?:(?:sample|chuck|stage|device) )?(?:temp|temp[eé]ratur[ea]?)(?: \d+)?",
    "length": r"[wl]|[wl] ?g|[wl] ch|(?:(?:gate|channel|ch) )?(?:width|length)"
    r"|(?:(?:pad|contact) )?(?:gap|spacing|distance)",
    "area": r"(?:.* )?(?:area|fläche)",
    "resistance": r"r(?: ?(?:t|tot|total))?|res \d|(?:.* )?resistance",
    "capacitance": r"c ?(?:[ps]|[gdsb]{1,4}|bc|be|j|ox|m|meas)?(?: ab)?|cap|(?:.* )?capacit(?:ance|y)(?: .*)?",
    "conductance": r"gp(?: ab)?|(?:.* )?conductance",
    "irradiance": r"(?:.* )?irradiance",
    "power": r"(?:.* )?power",
    "spectrum": r"s ?(?:i|v|id|vg|ids)|(?:.* )?(?:psd|asd)(?: .*)?",
}
# Languages that write no blanks between words, or decline them.
TRANSLATIONS = {
    "gate": r"栅极?|柵極?|ゲート|게이트|[Зз]атвор\w*",
    "drain": r"漏极|汲極|ドレイン|드레인|\b[Сс]ток\w*",
    "source": r"源极|源極|ソース|소스|[Ии]сток\w*",
    "base": "基极|ベース|베이스|[Бб]аз[аы]",
    "collector": r"集电极|コレクタ|컬렉터|[Кк]оллектор\w*",
    "emitter": r"发射极|エミッタ|이미터|[Ээ]миттер\w*",
    "bulk": "衬底|基板",
    "density": "密度|밀도|[Пп]лотность",
    "voltage": "电压|電[圧壓]|전압",
    "current": r"电流|電流|전류|\bтока\b",
    "capacitance": "电容|電容|容量|[ЁЕёе]мкость|Kapazität",
    "temperature": "温度|溫度|온도|[Тт]емпература",
    "time": "时间|時間|시간|[Вв]ремя",
}
