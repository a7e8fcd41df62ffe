//! The API's protobuf types, and their translation from and to the model. Only the server, the client and a device use it.

#[cfg(feature = "daemon")]
pub(crate) mod channels;
pub(crate) mod chunks;
#[cfg(feature = "daemon")]
pub(crate) mod compact;
pub(crate) mod decode;
pub(crate) mod decode_map;
pub(crate) mod encode;
pub(crate) mod encode_map;
#[cfg(feature = "daemon")]
pub(crate) mod sessions;
#[cfg(feature = "daemon")]
pub(crate) mod status;
pub(crate) mod tiles;
pub(crate) mod views;

#[allow(clippy::all, clippy::allow_attributes_without_reason, reason = "generated")]
pub(crate) mod pb {
    include!(concat!(env!("OUT_DIR"), "/labeld.v1.rs"));
}

/// The proto files, compiled, for reflection.
#[cfg(feature = "daemon")]
pub(crate) const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
