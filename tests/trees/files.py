"""Small Open-PSA files."""


def event(name, expression=0.1):
    return f'<define-basic-event name="{name}">{value(expression)}</define-basic-event>'


def value(given):
    return given if isinstance(given, str) else f'<float value="{given!r}"/>'


def call(kind, *arguments):
    return f"<{kind}>{''.join(map(value, arguments))}</{kind}>"


def formula(kind, *inputs, **attributes):
    given = "".join(f' {key}="{one}"' for key, one in attributes.items())
    body = "".join(one if one.startswith("<") else f'<event name="{one}"/>' for one in inputs)
    return f"<{kind}{given}>{body}</{kind}>"


def gate(name, kind, *inputs, **attributes):
    return f'<define-gate name="{name}">{formula(kind, *inputs, **attributes)}</define-gate>'


def written(folder, *definitions, name="model.xml"):
    """A definition on each line, from line 3."""
    lines = ["<opsa-mef>", f'<define-fault-tree name="{name[:-4]}">', *definitions]
    (folder / name).write_text("\n".join([*lines, "</define-fault-tree></opsa-mef>"]), "utf-8")
    return folder / name


TIME = "<system-mission-time/>"
