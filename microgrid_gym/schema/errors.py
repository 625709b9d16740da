"""Turning pydantic's findings into messages that name the key, its unit and what is allowed."""

from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

_MOST_SHOWN = 10


def explain(model: type[BaseModel], error: ValidationError) -> str:
    return "; ".join(list(dict.fromkeys(_one(model, dict(each)) for each in error.errors()))[:_MOST_SHOWN])


def section_of(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, get_args(annotation))), None)


def _all_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        inner = section_of(field.annotation)
        keys += [prefix + name, *(_all_keys(inner, f"{prefix}{name}.") if inner else [])]
    return keys


def _one(root: type[BaseModel], finding: dict[str, Any]) -> str:
    model: type[BaseModel] | None = root
    field: FieldInfo | None = None
    key = ""
    for part in finding["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif model is not None and part in model.model_fields:
            field, key = model.model_fields[part], f"{key}.{part}".lstrip(".")
            model = section_of(field.annotation)
        elif model is not None and finding["type"] == "extra_forbidden":
            return _unknown(root, model, key, part)
    if finding["type"] == "value_error":
        return f"{key}{'.' if model else ' '}{finding['ctx']['error']}".lstrip(".")
    allowed = field.description if field and field.description else "a section of keys"
    if finding["type"] == "missing":
        return f"{key} is missing: it must be {allowed}"
    return f"{key} must be {allowed}, not {repr(finding['input'])[:60]}"


def _unknown(root: type[BaseModel], model: type[BaseModel], section: str, name: str) -> str:
    prefix, names = f"{section}." if section else "", list(model.model_fields)
    near = [each for each in names if each.startswith(name.lower())] or get_close_matches(
        name.lower(), names, 1
    )
    elsewhere = [key for key in _all_keys(root) if key.split(".")[-1] == name]
    if elsewhere and not get_close_matches(name, names, 1, 0.8):
        return f"unknown key {prefix + name!r}: it belongs in another section, as {' or '.join(elsewhere)}"
    hint = f"did you mean {prefix + near[0]!r}?" if near else f"the keys here are {', '.join(names)}"
    return f"unknown key {prefix + name!r}: {hint}"
