# From labeld's root: buf generate --template clients/go/buf.gen.yaml
version: v2
managed:
  enabled: true
  override:
    # Put your own module's path here, and in `module=` below.
    - file_option: go_package_prefix
      value: example.org/labels/gen
plugins:
  - local: protoc-gen-go
    out: clients/go
    opt: module=example.org/labels
  - local: protoc-gen-go-grpc
    out: clients/go
    opt: module=example.org/labels
