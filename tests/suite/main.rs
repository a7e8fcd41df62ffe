//! Tests of labeld from outside: as a library, over gRPC and HTTP, and as a command.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod cluster;
mod command;
mod durability;
mod files;
mod guards;
mod history;
mod http;
mod maps;
mod process;
mod properties;
mod referee;
mod service;
mod streaming;
mod transcript;
mod watching;
