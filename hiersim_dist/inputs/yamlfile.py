"""YAML with every scalar left as text, and the line of every value.

YAML's own typing would turn a client called NO into false and 007 into 7, and leave 1e-3 a string.
"""

from typing import Any

import yaml

from hiersim_dist import limits
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.values import clean_name

KeyPath = tuple[str | int, ...]
Places = dict[KeyPath, str]
_DEPTH = 12


def load_yaml(source: Source, *, encoding: str | None) -> tuple[Any, Places]:
    """The document, and `file, line N` for each path in it. An empty value counts as absent."""
    text = source.text(encoding)
    places: Places = {(): source.name}

    def place(node: yaml.Node) -> str:
        return f"{source.name}, line {node.start_mark.line + 1}"

    def convert(node: yaml.Node, path: KeyPath) -> Any:
        if len(path) > _DEPTH or len(places) > limits.YAML_VALUES:
            raise InputError(f"{place(node)}: nested too deeply, or above {limits.YAML_VALUES:,} values")
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value in ("", "~", "null") else clean_name(node.value)
        if isinstance(node, yaml.SequenceNode):
            places.update({(*path, i): place(item) for i, item in enumerate(node.value)})
            return [convert(item, (*path, i)) for i, item in enumerate(node.value)]
        result: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{place(key)}: a key must be a name")
            name = clean_name(key.value)
            if name == "<<" and isinstance(item, yaml.MappingNode):
                merged |= convert(item, (*path, name))
                continue
            if name in result:
                raise InputError(f"{place(key)}: the key {name} is repeated (first at {places[*path, name]})")
            places[*path, name] = place(key)
            result[name] = convert(item, (*path, name))
        return merged | result

    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source.name}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{source.name}: not valid YAML: {error}") from None
    if root is None:
        raise InputError(f"{source.name}: the file is empty")
    return convert(root, ()), places
