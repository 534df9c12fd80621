"""The model file: safetensors, with JSON metadata. Reading one runs no code."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from tppx.data import Clock, DataError, Schema
from tppx.data.atomic import replacing

FORMAT = 2


@dataclass(frozen=True)
class Contents:
    """What a model file holds.

    Attributes:
        estimator: The name of the estimator's class.
        params: Its arguments.
        fitted: Its fitted attributes: plain values, arrays, frames, and dicts and lists of them.
        state: The state dict of its model.
    """

    estimator: str
    params: Mapping[str, Any]
    fitted: Mapping[str, Any]
    state: Mapping[str, Tensor]


@dataclass(frozen=True)
class AbsentModule:
    """Stands for an argument that was an ``nn.Module``: a file has its weights, not its code."""

    name: str


def write(path: str | Path, contents: Contents) -> None:
    """Write the file whole, or leave the earlier one as it was."""
    tensors: dict[str, Tensor] = {}
    document = {name: _encode(value, name, tensors) for name, value in vars(contents).items()}
    metadata = {"tppx_format": str(FORMAT), "tppx": json.dumps(document)}
    with replacing(Path(path).expanduser()) as draft:
        draft.write_bytes(save(tensors, metadata))


def read(path: str | Path) -> Contents:
    """Read a file of this format or an earlier one."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no model file at {path}.")
    try:
        with safe_open(path, framework="pt") as file:
            metadata = file.metadata() or {}
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        version = int(metadata["tppx_format"])
        if version <= FORMAT:
            document = json.loads(metadata["tppx"])
            return Contents(**{name: _decode(node, tensors) for name, node in document.items()})
    except (SafetensorError, KeyError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise DataError(
            f"{path} is truncated, damaged or not a tppx model file ({error}). "
            "Copy it again, or save the model anew."
        ) from None
    raise DataError(
        f"{path} has model format {version}, newer than this tppx reads ({FORMAT}). Upgrade tppx."
    )


def _encode(value: Any, key: str, tensors: dict[str, Tensor]) -> Any:
    """Plain values stand as they are; anything else becomes ``{kind: payload}``."""

    def stored(kind: str, tensor: Tensor) -> dict[str, str]:
        tensors[key] = tensor
        return {kind: key}

    match value:
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case Tensor():
            return stored("tensor", value.detach().cpu().contiguous().clone())
        case np.ndarray() if value.dtype.kind in "biuf":
            return stored("array", torch.from_numpy(value.copy(order="C")))
        case np.ndarray():
            return stored("column", _parquet(pl.DataFrame({"values": value.tolist()})))
        case pl.DataFrame():
            return stored("frame", _parquet(value))
        case nn.Module():
            return {"module": type(value).__name__}
        case datetime():
            return {"date": value.isoformat()}
        case Clock() | Schema():
            return {type(value).__name__.lower(): _encode(vars(value), key, tensors)}
        case Mapping():
            return {"dict": {k: _encode(v, f"{key}/{k}", tensors) for k, v in value.items()}}
        case list() | tuple():
            items = [_encode(item, f"{key}/{i}", tensors) for i, item in enumerate(value)]
            return {"list" if isinstance(value, list) else "tuple": items}
    raise TypeError(f"A model file cannot hold {key}, a {type(value).__name__}.")


def _decode(node: Any, tensors: Mapping[str, Tensor]) -> Any:
    match node:
        case {"tensor": key}:
            return tensors[key]
        case {"array": key}:
            return tensors[key].numpy()
        case {"column": key}:
            return _decode({"frame": key}, tensors).to_series().to_numpy()
        case {"frame": key}:
            return pl.read_parquet(io.BytesIO(tensors[key].numpy().tobytes()))
        case {"module": name}:
            return AbsentModule(name)
        case {"date": text}:
            return datetime.fromisoformat(text)
        case {"clock": fields}:
            return Clock(**_decode(fields, tensors))
        case {"schema": fields}:
            return Schema(**_decode(fields, tensors))
        case {"dict": items}:
            return {name: _decode(item, tensors) for name, item in items.items()}
        case {"list": items}:
            return [_decode(item, tensors) for item in items]
        case {"tuple": items}:
            return tuple(_decode(item, tensors) for item in items)
    return node


def _parquet(frame: pl.DataFrame) -> Tensor:
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return torch.from_numpy(np.frombuffer(buffer.getvalue(), np.uint8).copy())
