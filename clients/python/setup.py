"""Generates `labeld.v1` from the proto files. A source archive has the result, and no proto files."""

from importlib.resources import files
from pathlib import Path

from grpc_tools import protoc
from setuptools import setup

HERE = Path(__file__).resolve().parent
PROTO = HERE.parent.parent / "proto"

if (PROTO / "labeld").is_dir():
    outputs = [f"--{plugin}_out={HERE / 'src'}" for plugin in ("python", "grpc_python", "mypy", "mypy_grpc")]
    sources = [str(path) for path in sorted(PROTO.glob("labeld/v1/*.proto"))]
    if protoc.main(["protoc", f"-I{PROTO}", f"-I{files('grpc_tools') / '_proto'}", *outputs, *sources]):
        raise SystemExit("protoc failed")
    (HERE / "src/labeld/v1/__init__.py").touch()

setup()
