# From labeld's root: buf generate --template clients/java/buf.gen.yaml
version: v2
managed:
  enabled: true
  override:
    # The classes are in org.example.labeld.v1. Put your own prefix here.
    - file_option: java_package_prefix
      value: org.example
plugins:
  - protoc_builtin: java
    out: clients/java/gen
  # Maven calls this program protoc-gen-grpc-java.
  - local: grpc_java_plugin
    out: clients/java/gen
