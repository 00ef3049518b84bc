"""The JSON Schema of the case format, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from batchopt.case.case import Case
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.reading.tables.source import TableSource
from batchopt.case.record import Record


class _Generator(GenerateJsonSchema):
    """A schema generator for what a file states, which is not always what a record holds."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def default_schema(self, schema: Any) -> Any:
        described = self.generate_inner(schema["schema"])
        default = schema.get("default")
        if isinstance(default, Quantity):
            return described | {"x-default": default.text if default.unit else f"{default:g}"}
        return described | {"default": default} if isinstance(default, str | int | float) else described

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value  # keep the order in which the fields are declared


def schema_of(kind: type[Record]) -> dict[str, Any]:
    return kind.model_json_schema(schema_generator=_Generator)


def case_schema() -> dict[str, Any]:
    """The schema of Case, with the keys and forms that are filled in before validation."""
    schema = schema_of(Case)
    definitions, keys = schema.pop("$defs"), schema["properties"]
    definitions["TableSource"] = schema_of(TableSource)
    text = {"type": "string"}
    table: list[dict[str, Any]] = [text | {"x-path": True}, {"$ref": "#/$defs/TableSource"}]
    calendar = definitions["Calendar"]["properties"]
    tables = ("units", "components", "orders", "changeovers")
    for holder, key in (*((keys, key) for key in tables), (calendar, "outages")):
        holder[key] = _either(holder[key], *table)
    for definition in definitions.values():
        if "reactions" in (own := definition.get("properties", {})):
            own["reactions"] = _either(own["reactions"], text)
    definitions["Unit"]["additionalProperties"] = {"type": ["string", "number", "boolean"]}
    keys["include"] = {
        "anyOf": [text | {"x-path": True}, {"type": "array", "items": text | {"x-path": True}}],
        "description": "Files whose keys lie under this one's: beside it, or else among the shipped models.",
    }
    keys["networks"] = {
        "type": "object",
        "additionalProperties": {"type": "array", "items": {"$ref": "#/$defs/Reaction"}},
        "description": 'Named lists of reactions, which a task takes with `reactions = "NAME"`.',
    }
    del schema["required"]  # an included file may supply any key
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "batchopt case, format 1"}
    body = {key: value for key, value in schema.items() if key not in head}
    return head | body | {"description": "A plant, its products and their recipes.", "$defs": definitions}


def _either(own: dict[str, Any], *others: dict[str, Any]) -> dict[str, Any]:
    form = {key: value for key, value in own.items() if key != "description"}
    return {"anyOf": [form, *others], "description": own["description"]}
