//! The API's protobuf types, and their translation from and to the model. Only the server and the
//! client use it.

pub(crate) mod channels;
pub(crate) mod chunks;
pub(crate) mod compact;
pub(crate) mod decode;
pub(crate) mod decode_map;
pub(crate) mod encode;
pub(crate) mod encode_map;
pub(crate) mod status;
mod views;

#[allow(clippy::all, clippy::allow_attributes_without_reason, reason = "generated")]
pub(crate) mod pb {
    tonic::include_proto!("labeld.v1");
}

/// The proto files, compiled, for reflection.
pub(crate) const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
