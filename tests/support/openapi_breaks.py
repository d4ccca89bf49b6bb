"""What in a new OpenAPI document would break a program that was written against an old one."""

import math

_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def breaks(old, new):
    found = []
    for path, methods in old["paths"].items():
        for method, before in methods.items():
            where = f"{method.upper()} {path}"
            if (after := new["paths"].get(path, {}).get(method)) is None:
                found.append(f"{where} is gone")
                continue
            if after.get("security") != before.get("security"):
                found.append(f"{where} needs another role")
            found += _Schemas(old, new, sent=True).compare(_request(before), _request(after), where)
            found += _Schemas(old, new, sent=False).compare(_answers(before), _answers(after), where)
    return found


def _request(operation):
    parts = {f"{one['in']} {one['name']}": one for one in operation.get("parameters", ())}
    body = operation.get("requestBody", {})
    parts |= {kind: {**body, **content} for kind, content in body.get("content", {}).items()}
    required = [name for name, part in parts.items() if part.get("required")]
    return {
        "properties": {name: part.get("schema", {}) for name, part in parts.items()},
        "required": required,
    }


def _answers(operation):
    return {
        "properties": {
            f"{status} {kind}": content.get("schema", {})
            for status, answer in operation["responses"].items()
            for kind, content in answer.get("content", {"": {}}).items()
        }
    }


class _Schemas:
    """What is `sent` may only widen. An answer may gain fields and values, but keeps its fields and types."""

    def __init__(self, old, new, *, sent):
        self.old, self.new, self.sent = old, new, sent
        self.entered = {}

    def compare(self, before, after, where):
        if (pair := (id(before), id(after))) in self.entered:  # schemas may contain themselves
            return
        self.entered[pair] = (before, after)
        befores, afters = _forms(self.old, before), _forms(self.new, after)
        given, taken = (befores, afters) if self.sent else (afters, befores)
        if None not in taken and (
            lost := set(given) - set(taken) - ({"integer"} if "number" in taken else set())
        ):
            yield f"{where} {'no longer takes' if self.sent else 'may now be'} {sorted(map(str, lost))}"
        for kind in befores.keys() & afters.keys():
            yield from self._same_type(befores[kind], afters[kind], where)

    def _same_type(self, before, after, where):
        for name, inner in before.get("properties", {}).items():
            if name in after.get("properties", {}):
                yield from self.compare(inner, after["properties"][name], f"{where} > {name}")
            else:
                yield f"{where} > {name} is gone"
        for key in ("items", "additionalProperties"):
            if isinstance(before.get(key), dict) and isinstance(after.get(key), dict):
                yield from self.compare(before[key], after[key], where)
        if "enum" in after and (lost := set(before.get("enum", ["any"] * self.sent)) - set(after["enum"])):
            yield f"{where} has lost the values {sorted(lost)}"
        if self.sent:
            for name in set(after.get("required", ())) - set(before.get("required", ())):
                yield f"{where} > {name} is now required"
            raised = any(after.get(key, -math.inf) > before.get(key, -math.inf) for key in _LOWER_BOUNDS)
            if raised or any(after.get(key, math.inf) < before.get(key, math.inf) for key in _UPPER_BOUNDS):
                yield f"{where} has narrower bounds"


def _forms(document, schema):
    """A schema's alternatives, by their type."""
    if "$ref" in schema:
        return _forms(document, document["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
    if "anyOf" in schema:
        return {
            kind: form for one in reversed(schema["anyOf"]) for kind, form in _forms(document, one).items()
        }
    return {"object" if "properties" in schema else schema.get("type"): schema}
