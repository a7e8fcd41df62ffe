version: v2
plugins:
  - local: protoc-gen-es
    out: viewer/generated
    opt: target=ts
