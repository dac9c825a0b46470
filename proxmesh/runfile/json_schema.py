"""The JSON Schema of run files, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from protocol.model import AGENT_ID_CHARS_MAX
from proxmesh.runfile.schema import RunFile


class _ForEditors(GenerateJsonSchema):
    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        """An editor reads the bare id `7` as a number, and must not mark it as a mistake."""
        if schema.get("max_length") == AGENT_ID_CHARS_MAX:
            return {"type": ["string", "number"]}
        return super().str_schema(schema)


def json_schema() -> dict[str, Any]:
    schema = RunFile.model_json_schema(schema_generator=_ForEditors)
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": _ForEditors.schema_dialect, **schema}
