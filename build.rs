//! Compiles the proto files of the API and of the store, without a system `protoc`.

#[cfg(not(feature = "device"))]
fn main() {}

#[cfg(feature = "device")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::{env, fs, path::PathBuf};

    println!("cargo::rerun-if-changed=proto");
    println!("cargo::rerun-if-changed=src/store/format/stored.proto");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_file("labeld/v1/service.proto")?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
    tonic_prost_build::configure()
        .build_client(cfg!(feature = "daemon"))
        .build_server(cfg!(feature = "daemon"))
        .btree_map(".")
        .boxed(".labeld.v1.Edit.kind.upsert")
        .boxed(".labeld.v1.Item.kind.feature")
        .compile_fds(compiler.file_descriptor_set())?;
    tonic_prost_build::configure()
        .boxed(".labeld.stored.Record.details")
        .boxed(".labeld.stored.Step.kind.settings")
        .compile_fds(protox::compile(["stored.proto"], ["src/store/format"])?)?;
    Ok(())
}
