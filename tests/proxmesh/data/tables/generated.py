"""Seeded tables of some hundred rows, in many dialects, with a few oddities far down."""

import random

_ODD_CELLS = [
    *("", " ", "NA", "NaN", "?", "-", ".", "None", "null", '"NA"', '""', "-999", "unknown"),
    *("oops", "1_0", "0x1F", "nan(1)", "1e999", "inf", "+3", "−2", "١٢", " 7 ", "1e-320", "1d5"),
    *('"1,234"', '"1,5"', "1.234", "1.5", '"1 234"', "true", "Total", "#DIV/0!", "%", "Größe"),
    *('"two\nlines"', '"a ""b"""', ' "x,y"', '5"', '"open', '"a"b', "9007199254740993", "007"),
]


def generated(seed):
    """A file's bytes, and the keys with which to read it."""
    draw = random.Random(seed)
    delimiter = draw.choice([",", ",", ",", ";", ";", "\t", "|", " ", ", ", "   "])
    mark = draw.choice(".,") if delimiter in ";\t" else "."
    quote = draw.choice([str, str, '"{}"'.format])
    kinds = {
        "short": lambda _: f"{draw.uniform(1, 99):.3f}".replace(".", mark),
        "long": lambda _: repr(draw.gauss(0, 1) * 10 ** draw.randint(-9, 9)).replace(".", mark),
        "whole": lambda _: str(draw.randint(0, 3)),
        "gaps": lambda _: draw.choice(["NA", "", f"0{mark}5", "2", "3"]),
        "dashes": lambda _: draw.choice(["-", "None", ".", "2", "3", "4"]),
        "word": lambda _: quote(draw.choice(["red", "Red", "blue", "NA"])),
        "code": lambda _: draw.choice(["042", "42", "7.10"]),
        "id": lambda row: quote(f"p{row}"),
        "count": str,
    }
    chosen = [*draw.choices(list(kinds), k=draw.randint(1, 4)), "whole"]
    draw.shuffle(chosen)
    names = [f"{kind}{index}" for index, kind in enumerate(chosen)]
    header = draw.choice([names, names, names, [], ["", *names[1:]], "01234"[: len(names)]])
    rows = [[kinds[kind](row) for kind in chosen] for row in range(draw.randint(450, 800))]
    for _ in range(draw.choice([0, 1, 1, 3])):
        draw.choice(rows[300:])[draw.randrange(len(chosen))] = draw.choice(_ODD_CELLS)
    blank = [""] * (len(names) - 1)
    oddities = [[], ["", *blank], ["# note", *blank], list(header), rows[0][:-1], [*rows[0], "9"]]
    for _ in range(draw.choice([0, 0, 1, 2])):
        rows.insert(draw.randint(300, len(rows)), draw.choice(oddities))
    footers = [["Total", *rows[0][1:]], ["Source: us"], ["end", *blank], ["", *blank]]
    rows += draw.choices(footers, k=draw.choice([0, 0, 1, 2]))
    end = draw.choice(["", "", "", delimiter]) + draw.choice(["\n", "\n", "\r\n", "\r"])
    text = end.join(map(delimiter.join, [header, *rows])) + draw.choice([end, end, ""])
    options = {"one_hot": [name for name in names if name.startswith("code")]}
    options |= draw.choice([{}, {}, {}, {"decimal": mark}, {"missing_values": ["NA", "?", "oops"]}])
    options |= {"header": True} if header and header[0] == "0" else {}
    encoding = draw.choice(["utf-8"] * 5 + ["utf-8-sig", "cp1252", "utf-16"])
    return text.encode(encoding, "replace"), options
