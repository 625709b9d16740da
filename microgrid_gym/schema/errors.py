"""Turning pydantic's findings into messages that name the key, its unit and what is allowed."""

from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

_MOST_SHOWN = 10


def explain(model: type[BaseModel], error: ValidationError) -> str:
    """Turn a validation error of `model` into one message, with a clause for each distinct fault."""
    messages = [_describe_finding(model, dict(finding)) for finding in error.errors()]
    distinct = list(dict.fromkeys(messages))
    return "; ".join(distinct[:_MOST_SHOWN])


def section_of(annotation: object) -> type[BaseModel] | None:
    """Return the section that a field's type holds, looking inside unions and tuples, or None."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, get_args(annotation))), None)


def _all_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        inner = section_of(field.annotation)
        keys.append(prefix + name)
        if inner:
            keys += _all_keys(inner, prefix=f"{prefix}{name}.")
    return keys


def _describe_finding(root: type[BaseModel], finding: dict[str, Any]) -> str:
    """Describe one of pydantic's findings, after following its location from `root` down to the key."""
    model: type[BaseModel] | None = root
    field: FieldInfo | None = None
    key = ""
    for part in finding["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif model is not None and part in model.model_fields:
            field = model.model_fields[part]
            key = f"{key}.{part}".lstrip(".")
            model = section_of(field.annotation)
        elif model is not None and finding["type"] == "extra_forbidden":
            return _describe_unknown_key(root, model, key, part)
    if finding["type"] == "value_error":
        return f"{key}{'.' if model else ' '}{finding['ctx']['error']}".lstrip(".")
    allowed = field.description if field and field.description else "a section of keys"
    if finding["type"] == "missing":
        return f"{key} is missing: it must be {allowed}"
    return f"{key} must be {allowed}, not {repr(finding['input'])[:60]}"


def _describe_unknown_key(root: type[BaseModel], model: type[BaseModel], section: str, name: str) -> str:
    """Describe an unknown key, and suggest its right section or spelling."""
    prefix = f"{section}." if section else ""
    names = list(model.model_fields)
    near = [known for known in names if known.startswith(name.lower())]
    if not near:
        near = get_close_matches(name.lower(), names, n=1)
    elsewhere = [key for key in _all_keys(root) if key.split(".")[-1] == name]
    if elsewhere and not get_close_matches(name, names, n=1, cutoff=0.8):
        return f"unknown key {prefix + name!r}: it belongs in another section, as {' or '.join(elsewhere)}"
    hint = f"did you mean {prefix + near[0]!r}?" if near else f"the keys here are {', '.join(names)}"
    return f"unknown key {prefix + name!r}: {hint}"
