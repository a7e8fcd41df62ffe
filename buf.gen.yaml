version: v2
plugins:
  - local: protoc-gen-es
    out: clients/js/src/generated
    opt: [target=ts, import_extension=js]
